"""Pictures of the two images on the reference's working grid."""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import (
    PointMap,
    Shape,
    Window,
    clipped,
    lattice,
    mesh,
    whole,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.imaging.features import shade
from rae_core.imaging.image import Image, WorkingImage, read_window
from rae_core.imaging.similarity import Preprocessing
from rae_core.products.registration import Geometry
from rae_core.raster.grids.warp import Warp
from rae_core.settings import Modality
from rae_tasks.outputs.report.map_frame import MapFrame

_OVERVIEW_AREA, _OVERVIEW_SIDE = 750**2, 1600
_USUAL_LIGHT = 315.0  # degrees: maps are shaded from the upper left
MARGIN = 8  # pixels


@dataclass(frozen=True)
class PairView:
    """Grey pictures (rows, cols) of one window, from 0 to 1 with NaN for no data.

    They start at the working pixel `origin`, and a pixel is `factor` working pixels. The template is drawn as it lay
    `before`, and `after` the correction. For a refusal, `after` is the best candidate, if there is one.
    """

    reference: np.ndarray
    before: np.ndarray
    after: np.ndarray | None
    frame: MapFrame
    origin: tuple[int, int]
    factor: int

    def places(self, stride: int = 1) -> np.ndarray:
        """(rows, cols, 2): the working pixels at the centre of every `stride`-th pixel of the pictures."""
        rows, cols = (np.arange(0, side, stride) + 0.5 for side in self.reference.shape)
        return mesh(cols, rows) * self.factor + self.origin


def overview_window(geometry: Geometry | None, shape: Shape) -> tuple[Window, int]:
    """The part of a working grid of `shape` that the template covers, or all of it, and its `overview_factor`."""
    window = whole(shape)
    if geometry:
        outline = geometry.model.with_relief(None).to_reference(lattice(geometry.template.grid.shape, 9))
        covered = window_around(outline, MARGIN)
        window = clipped(covered, shape) if min(window_shape(clipped(covered, shape))) else window
    factor = overview_factor(window_shape(window))
    rows, cols = (
        slice(axis.start, axis.start + max((axis.stop - axis.start) // factor, 1) * factor) for axis in window
    )
    return (rows, cols), factor


def overview_factor(shape: Shape) -> int:
    """By how much to decimate an image, so that a page can hold it."""
    return math.ceil(max(math.sqrt(math.prod(shape) / _OVERVIEW_AREA), max(shape) / _OVERVIEW_SIDE))


def checkerboard(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    side = max(8, round(math.sqrt(first.size) / 8))
    return np.where((np.indices(first.shape) // side).sum(axis=0) % 2, second, first)


def redrawn(template: Image, mapping: PointMap, window: Window, factor: int, step: int = 2) -> np.ndarray:
    """A window of another grid, where both are decimated by `factor`; `mapping` is between the full ones."""

    def to_template(points: np.ndarray) -> np.ndarray:
        return mapping((points + window_origin(window)) * factor) / factor

    out = np.empty(window_shape(window), np.float32)
    warp = Warp(to_template, window_shape(window), template.shape, "cubic", step)
    for part, (values,) in warp.tiles(lambda needed: read_window(template, needed)[None]):
        out[part] = values
    return out


def to_grey(pixels: np.ndarray, image: WorkingImage, preprocessing: Preprocessing) -> np.ndarray:
    """A window of a working image, lit as it was for matching."""
    return legible(pixels, image.kind, image.level, preprocessing.light)


def legible(pixels: np.ndarray, kind: Modality, level: float, light: float | None = None) -> np.ndarray:
    """Stretched from the 2nd to the 98th percentile. Heights are shaded, and radar is in dB about its `level`."""
    preprocessing = Preprocessing.of(kind, level, light=_USUAL_LIGHT if light is None else light)
    pixels = preprocessing.pointwise(pixels.copy())
    shade(pixels, preprocessing.filters())
    if not np.isfinite(pixels).any():
        return pixels
    low, high = np.nanpercentile(pixels, [2, 98])
    return np.clip((pixels - low) / ((high - low) or 1), 0, 1)
