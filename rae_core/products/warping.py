"""Correcting an image in memory, whole or a window at a time, to the values that the exports have."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rae_core.geometry.grid import (
    PointMap,
    Shape,
    Window,
    clipped,
    lattice,
    mesh,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.products.heights import lowering_of
from rae_core.products.rasters import node_step, sibling_mappings
from rae_core.products.registration import Registration
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.source import Source
from rae_core.raster.write.arrays import ArrayHeader, ArrayImage, as_source
from rae_core.raster.write.export import resampled, stored
from rae_core.raster.write.export_bands import Resampling
from rae_core.stages.vertical.record import Vertical

_MARGIN = 16  # pixels around a window: the widest kernel, and the bends between the points that are mapped
_ANY_GRID = (2.0, 0.0, 0.0, 0.0, -2.0, 0.0)  # never read; without one rasterio warns, which threads cannot silence


@dataclass(frozen=True)
class Corrector:
    """Corrects `raster`, an image of the template's scene, onto the reference's grid or else onto `grid`.

    With `heights`, the `vertical` correction is taken off that band, counted from 1. It can be pickled.
    """

    registration: Registration
    raster: Source
    resampling: Resampling = "auto"
    grid: Georeference | None = None
    vertical: Vertical | None = None
    heights: int | None = None

    @property
    def shape(self) -> Shape:
        """Of the output."""
        return (self.grid or self.registration.geometry.reference.georeference).shape

    def needed(self, window: Window) -> Window:
        """The part of the raster that a window of the output is made from. It may be empty."""
        spacing = 4 * self._step
        rows, cols = (np.linspace(axis.start, axis.stop, (axis.stop - axis.start) // spacing + 2) for axis in window)
        points = self._to_raster(mesh(cols, rows))
        reached = window_around(points, 0)
        if not max(window_shape(reached)):
            return reached
        stretch = max(1.0, *np.divide(window_shape(reached), window_shape(window)))
        # At the rim of the template's ground, the points that are mapped may stop short of it.
        margin = stretch * (_MARGIN if np.isfinite(points).all() else _MARGIN + spacing)
        return clipped(window_around(points, margin), self.raster.shape)

    def from_source(self, source: Source, part: Window, window: Window) -> np.ndarray:
        """A `window` of the output, (bands, rows, cols) with NaN for no data, from a `source` that holds `part`."""
        origin = window_origin(part)

        def to_source(pixels: np.ndarray) -> np.ndarray:
            return self._to_raster(pixels + window_origin(window)) - origin

        lowering = None
        if whole := lowering_of(self.registration, self.vertical, self.heights) if self.heights else None:
            lowering = replace(whole, metres=lambda pixels: whole.metres(self._mappings()[0](pixels + origin)))
        warp = Warp(to_source, window_shape(window), source.shape, "cubic", self._step)
        output = None
        for tile, layers in resampled(source, warp, self.resampling, lowering):
            if output is None:
                output = np.empty((len(layers), *warp.shape), layers.dtype)
            output[:, *tile] = layers
        assert output is not None
        return output

    def from_array(self, pixels: np.ndarray, header: ArrayHeader, part: Window, window: Window) -> np.ndarray:
        """The same from `pixels` (bands, rows, cols)."""
        with as_source(
            ArrayImage(pixels, replace(header, crs=None, transform=_ANY_GRID, gcps=None)), "image"
        ) as source:
            return self.from_source(replace(source, kind=self.raster.kind), part, window)

    @cached_property
    def _step(self) -> int:
        return node_step(self.registration, 1 / self.registration.file_pixels)

    @cached_property
    def _is_on_template_grid(self) -> bool:
        own, other = self.raster.georeference, self.registration.geometry.template.georeference.as_stated
        if (own.method, own.crs, own.shape) != (other.method, other.crs, other.shape):
            return False
        pixels = lattice(own.shape, 5)
        return np.array_equal(own.to_ground(pixels, own.crs), other.to_ground(pixels, own.crs))

    def _mappings(self) -> tuple[PointMap, PointMap]:
        """From the raster's pixels to the template's, and back."""
        if self._is_on_template_grid:
            return _unchanged, _unchanged
        return sibling_mappings(self.registration, self.raster)

    def _to_raster(self, pixels: np.ndarray) -> np.ndarray:
        if self.grid is not None:
            reference = self.registration.geometry.reference.georeference
            pixels = reference.to_pixels(self.grid.to_ground(pixels, self.grid.crs), self.grid.crs)
        return self._mappings()[1](self.registration.to_template_nearby(pixels))


def _unchanged(pixels: np.ndarray) -> np.ndarray:
    return pixels


def output_type(dtype: np.dtype, nodata: float | None, lowered: bool) -> np.dtype:
    """Integers stay integers if a `nodata` value can mark what is missing, unless they are heights to be `lowered`."""
    if dtype.kind == "b" or (dtype.kind in "iu" and nodata is not None and not lowered):
        return dtype
    return np.promote_types(dtype, np.float32)


def as_type(values: np.ndarray, dtype: np.dtype, nodata: float | None) -> np.ndarray:
    """Values with NaN for no data in an `output_type`. Floats keep NaN, and truth values become false there."""
    if dtype.kind == "b":
        return values > 0.5
    return stored(values, np.isnan(values), dtype, nodata) if dtype.kind in "iu" else values.astype(dtype, copy=False)
