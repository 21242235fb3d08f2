"""Pictures that are read from the two files themselves, and so need no stage of the pipeline."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import PointMap, Shape, Window, mesh, window_origin, window_shape
from rae_core.products.heights import lowering_of, without_field
from rae_core.products.registration import Registration
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.heights import open_heights
from rae_core.raster.read.pixels import SENTINELS, Band
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.settings import Modality
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.outputs.report.map_frame import map_frame
from rae_tasks.outputs.report.views import PairView, legible, overview_factor, overview_window

_NODE_STEP = 2


@dataclass(frozen=True)
class HeightDifference:
    """The template's heights less the reference's, in metres, on the pixels (rows, cols) of an overview.

    `before` is as the files lie, and `after` as the result corrects them. A `limit` is the most that a chart
    need show.
    """

    before: np.ndarray
    after: np.ndarray
    limit: float = math.inf


@dataclass(frozen=True)
class _Overview:
    """The pixels of a `PairView`, and the maps from them to those of the two files."""

    registration: Registration
    shape: Shape
    origin: tuple[int, int]
    factor: int

    def _working(self, pixels: np.ndarray) -> np.ndarray:
        return pixels * self.factor + self.origin

    def to_reference(self, pixels: np.ndarray) -> np.ndarray:
        return self.registration.geometry.reference.to_file(self._working(pixels), self.registration.dem)

    def to_template_before(self, pixels: np.ndarray) -> np.ndarray:
        geometry = self.registration.geometry
        nominal = affine.invert(geometry.template.onto(geometry.reference.grid))
        return geometry.template.to_file(affine.apply(nominal, self._working(pixels)), self.registration.dem)

    def to_template_after(self, pixels: np.ndarray) -> np.ndarray:
        working = self.registration.transform.inverse(self._working(pixels))
        return self.registration.geometry.template.to_file(working, self.registration.dem)


def view_of_files(result: ResultRecord, reference: Source | None, template: Source | None) -> PairView:
    """An overview of a registered pair. An image that is not at hand is left blank."""
    registration = registration_of(result)
    frame = registration.geometry.reference
    window, factor = overview_window(registration.geometry, frame.grid.shape)
    rows, cols = (side // factor for side in window_shape(window))
    overview = _Overview(registration, (rows, cols), window_origin(window), factor)

    def picture(role: str, source: Source | None, mapping: PointMap) -> np.ndarray:
        if source is None:
            return np.full(overview.shape, np.nan, np.float32)
        return picture_of(source, result.inputs[role].kind, mapping, overview.shape)

    return PairView(
        picture("reference", reference, overview.to_reference),
        picture("template", template, overview.to_template_before),
        picture("template", template, overview.to_template_after),
        map_frame(frame, registration.geometry.crs, window),
        overview.origin,
        factor,
    )


def whole_file(source: Source, kind: Modality) -> np.ndarray:
    """A grey picture of a file, on its own pixels."""
    factor = overview_factor(source.shape)
    rows, cols = (max(side // factor, 1) for side in source.shape)
    return picture_of(source, kind, lambda pixels: pixels * factor, (rows, cols))


def height_difference(result: ResultRecord, reference: Source, template: Source, view: PairView) -> HeightDifference:
    """Of two registered DEMs. Masked ground is included, since that is often where the change is."""
    registration = without_field(registration_of(result))
    overview = _Overview(registration, view.reference.shape, view.origin, view.factor)
    with open_heights(reference) as read:
        below = _sampled(read, reference.shape, overview.to_reference, overview.shape)
    with open_heights(template) as read:
        before = _sampled(read, template.shape, overview.to_template_before, overview.shape)
        after = _sampled(read, template.shape, overview.to_template_after, overview.shape)
    if lowering := lowering_of(registration, result.vertical, template.band):
        rows, cols = (np.arange(side) + 0.5 for side in overview.shape)
        after = (after - lowering.metres(overview.to_template_after(mesh(cols, rows)))) * lowering.gain
    return HeightDifference(before - below, after - below)


def picture_of(source: Source, kind: Modality, mapping: PointMap, shape: Shape) -> np.ndarray:
    """A grey picture of `shape`, whose pixels the `mapping` takes to those of the file."""
    with open_dataset(source.names) as dataset:
        band = Band(dataset, source.band, source.name, source.nodata, SENTINELS)
        pixels = _sampled(band.read, source.shape, mapping, shape)
    level = float(np.nanmedian(pixels)) if np.isfinite(pixels).any() else 0.0
    in_decibels = kind == "sar" and level < 0
    return legible(pixels, "optical" if in_decibels else kind, level)


def _sampled(read: Callable[[Window], np.ndarray], source: Shape, mapping: PointMap, shape: Shape) -> np.ndarray:
    pixels = np.empty(shape, np.float32)
    for window, (values,) in Warp(mapping, shape, source, "cubic", _NODE_STEP).tiles(lambda part: read(part)[None]):
        pixels[window] = values
    return pixels
