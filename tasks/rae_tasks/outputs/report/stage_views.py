"""Pictures that are drawn from the working images of a job's stages."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import (
    PointMap,
    Window,
    clipped,
    lattice,
    whole,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.imaging.image import Image, decimate, read_window
from rae_core.model.field import FieldTransform
from rae_core.model.transform import PolynomialTransform
from rae_tasks.outputs.report.map_frame import MapFrame, map_frame
from rae_tasks.outputs.report.views import MARGIN, PairView, overview_factor, overview_window, redrawn, to_grey
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.stages.pair import PairImages

_DETAIL_SIDE = 192
_BEST_FRAGMENTS = 5


@dataclass(frozen=True)
class Views:
    """The whole overlap, a `detail` at full resolution, and the `best` fragments with their σ_LB."""

    overview: PairView
    detail: PairView | None
    best: list[tuple[PairView, float]]


def make_views(outputs: StageOutputs) -> Views:
    with ExitStack() as files:
        reference, template = PairImages(outputs.job).open(files)
        mappings, comparison = _mappings(outputs, files), outputs.start.comparison
        frame, crs = outputs.prepared["reference"].frame, outputs.job.reference.source.crs

        def view(window: Window, factor: int) -> PairView:
            own = _reduced(reference.pixels, window, factor)
            reached = np.array(
                [mapping(lattice(window_shape(window), 9) + window_origin(window)) for mapping in mappings]
            )
            margin = MARGIN * factor + max(window_shape(window)) // 20  # a field may reach further between the points
            part = clipped(window_around(reached, margin), template.shape)
            other = _reduced(template.pixels, part, factor)

            def drawn(mapping: PointMap) -> np.ndarray:
                def to_part(points: np.ndarray) -> np.ndarray:
                    return mapping(points + window_origin(window)) - window_origin(part)

                return to_grey(redrawn(other, to_part, whole(own.shape), factor), template, comparison.template)

            before, *after = map(drawn, mappings)
            grey, edges = to_grey(own, reference, comparison.reference), map_frame(frame, crs, window)
            return PairView(grey, before, next(iter(after), None), edges, window_origin(window), factor)

        def around(point: np.ndarray, side: int) -> PairView:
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


def _reduced(image: Image, window: Window, factor: int) -> np.ndarray:
    """A decimated window, read in strips. It may be empty, or reach beyond the image."""
    rows, cols = window
    if not min(window_shape(window)):
        return np.full((1, 1), np.nan, np.float32)
    step = factor * max(256 // factor, 1)
    strips = ((slice(top, min(top + step, rows.stop)), cols) for top in range(rows.start, rows.stop, step))
    return np.vstack([decimate(read_window(image, strip), factor) for strip in strips])
