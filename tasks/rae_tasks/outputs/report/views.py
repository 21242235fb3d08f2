"""Pictures of the two images on the reference's working grid."""

import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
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
from rae_core.imaging.image import Image, WorkingImage, decimate, read_window
from rae_core.imaging.similarity import Preprocessing
from rae_core.model.field import FieldTransform
from rae_core.model.transform import PolynomialTransform
from rae_core.products.registration import Geometry
from rae_core.raster.grids.warp import Warp
from rae_core.settings import Modality
from rae_tasks.outputs.report.map_frame import MapFrame, map_frame
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.stages.pair import PairImages

_OVERVIEW_AREA, _OVERVIEW_SIDE, _DETAIL_SIDE = 750**2, 1600, 192
_USUAL_LIGHT = 315.0  # degrees: maps are shaded from the upper left
_BEST_FRAGMENTS = 5
_MARGIN = 8  # pixels


@dataclass(frozen=True)
class View:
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


@dataclass(frozen=True)
class Views:
    """The whole overlap, a `detail` at full resolution, and the `best` fragments with their σ_LB."""

    overview: View
    detail: View | None
    best: list[tuple[View, float]]


def make_views(outputs: StageOutputs) -> Views:
    with ExitStack() as files:
        reference, template = PairImages(outputs.job).open(files)
        mappings, comparison = _mappings(outputs, files), outputs.start.comparison
        frame, crs = outputs.prepared["reference"].frame, outputs.job.reference.source.crs

        def view(window: Window, factor: int) -> View:
            own = _reduced(reference.pixels, window, factor)
            reached = np.array(
                [mapping(lattice(window_shape(window), 9) + window_origin(window)) for mapping in mappings]
            )
            margin = _MARGIN * factor + max(window_shape(window)) // 20  # a field may reach further between the points
            part = clipped(window_around(reached, margin), template.shape)
            other = _reduced(template.pixels, part, factor)

            def drawn(mapping: PointMap) -> np.ndarray:
                def to_part(points: np.ndarray) -> np.ndarray:
                    return mapping(points + window_origin(window)) - window_origin(part)

                return to_grey(redrawn(other, to_part, whole(own.shape), factor), template, comparison.template)

            before, *after = map(drawn, mappings)
            grey, edges = to_grey(own, reference, comparison.reference), map_frame(frame, crs, window)
            return View(grey, before, next(iter(after), None), edges, window_origin(window), factor)

        def around(point: np.ndarray, side: int) -> View:
            left, top = (point.astype(int) - side // 2).tolist()
            return view((slice(top, top + side), slice(left, left + side)), 1)

        overview = view(*overview_window(outputs.geometry, reference.shape))
        solution = outputs.estimate.solution
        if outputs.geometry is None or solution is None:
            return Views(overview, None, [])
        inliers = outputs.estimate.matches[solution.inlier]
        distances = np.linalg.norm(inliers.reference - np.median(inliers.reference, axis=0), axis=1)
        detail = around(inliers.reference[np.argmin(distances)], min(_DETAIL_SIDE, *reference.shape))
        best = inliers[np.argsort(inliers.bound)[:_BEST_FRAGMENTS]]
        fragments = [around(point, outputs.estimate.batch.size) for point in best.reference]
        return Views(overview, detail, list(zip(fragments, best.bound.tolist(), strict=True)))


def _mappings(outputs: StageOutputs, files: ExitStack) -> list[PointMap]:
    """From the reference's working pixels to the template's: as georeferenced, then as found, if anything was."""
    nominal = affine.invert(outputs.job.template.frame.onto(outputs.job.reference.frame.grid))
    mappings: list[PointMap] = [lambda points: affine.apply(nominal, points)]
    if geometry := outputs.geometry:
        terrain = outputs.heights.terrain(files) if outputs.heights else None
        polynomial = PolynomialTransform(geometry.model, geometry.uncertainty, terrain)
        transform = FieldTransform(polynomial, outputs.field.field) if outputs.field else polynomial
        mappings.append(transform.inverse)
    elif outputs.start.vote is not None:
        mappings.append(outputs.start.model.with_relief(None).to_template)
    return mappings


def template_alone(outputs: StageOutputs) -> tuple[np.ndarray, MapFrame]:
    """The template on its own working grid, for a refusal: it may lie nowhere on the reference's."""
    with ExitStack() as files:
        image = PairImages(outputs.job).open(files)[1]
        factor = overview_factor(image.shape)
        picture = to_grey(decimate(image.pixels, factor), image, outputs.start.comparison.template)
    frame, crs = outputs.prepared["template"].frame, outputs.job.template.source.crs
    if frame.georeference.method in ("none", "points"):
        crs = None
    return picture, map_frame(frame, crs, whole(image.shape))


def overview_window(geometry: Geometry | None, shape: Shape) -> tuple[Window, int]:
    """The part of a working grid of `shape` that the template covers, or all of it, and its `overview_factor`."""
    window = whole(shape)
    if geometry:
        outline = geometry.model.with_relief(None).to_reference(lattice(geometry.template.grid.shape, 9))
        covered = window_around(outline, _MARGIN)
        window = clipped(covered, shape) if min(window_shape(clipped(covered, shape))) else window
    factor = overview_factor(window_shape(window))
    rows, cols = (
        slice(axis.start, axis.start + max((axis.stop - axis.start) // factor, 1) * factor) for axis in window
    )
    return (rows, cols), factor


def _reduced(image: Image, window: Window, factor: int) -> np.ndarray:
    """A decimated window, read in strips. It may be empty, or reach beyond the image."""
    rows, cols = window
    if not min(window_shape(window)):
        return np.full((1, 1), np.nan, np.float32)
    step = factor * max(256 // factor, 1)
    strips = ((slice(top, min(top + step, rows.stop)), cols) for top in range(rows.start, rows.stop, step))
    return np.vstack([decimate(read_window(image, strip), factor) for strip in strips])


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
