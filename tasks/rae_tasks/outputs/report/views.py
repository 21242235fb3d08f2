"""Pictures of the two images on the reference's working grid."""

import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import PointMap, Window, whole, window_origin, window_shape
from rae_core.imaging.features import shade
from rae_core.imaging.image import Image, WorkingImage, decimate, read_window
from rae_core.imaging.similarity import Preprocessing
from rae_core.model.field import FieldTransform
from rae_core.model.transform import PolynomialTransform
from rae_core.raster.warp import Warp
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.stages.pair import PairImages

_OVERVIEW_AREA, _OVERVIEW_SIDE, _DETAIL_SIDE = 750**2, 1600, 192


@dataclass(frozen=True)
class View:
    """Grey pictures of one window. For a refusal, `after` is the best candidate, if there is one.

    A pixel is `factor` working pixels.
    """

    reference: np.ndarray
    before: np.ndarray
    after: np.ndarray | None
    factor: int = 1


@dataclass(frozen=True)
class Views:
    """The whole overlap, a `detail` at full resolution, and the `best` fragments with their σ_LB."""

    overview: View
    detail: View | None
    best: list[tuple[View, float]]


def make_views(outputs: StageOutputs) -> Views:
    with ExitStack() as files:
        images, geometry = PairImages(outputs.job).open(files), outputs.geometry
        terrain = outputs.heights.terrain(files) if outputs.heights else None
        nominal = affine.invert(outputs.job.template.frame.onto(outputs.job.reference.frame.grid))
        mappings: list[PointMap] = [lambda points: affine.apply(nominal, points)]
        if geometry:
            polynomial = PolynomialTransform(geometry.model, geometry.uncertainty, terrain)
            mappings.append((FieldTransform(polynomial, outputs.field.field) if outputs.field else polynomial).inverse)
        elif outputs.start.vote is not None:
            mappings.append(outputs.start.model.with_relief(None).to_template)
        comparison = outputs.start.comparison
        preprocessings = comparison.reference, comparison.template

        def view(window: Window | None, factor: int = 1) -> View:
            own, other = (decimate(image.pixels, factor) if window is None else image.pixels for image in images)
            window = window or whole(own.shape)
            drawn = [
                to_grey(redrawn(other, mapping, window, factor), images[1], preprocessings[1]) for mapping in mappings
            ]
            reference = to_grey(read_window(own, window), images[0], preprocessings[0])
            return View(reference, drawn[0], drawn[1] if len(drawn) > 1 else None, factor)

        shape = images[0].shape
        overview = view(None, math.ceil(max(math.sqrt(math.prod(shape) / _OVERVIEW_AREA), max(shape) / _OVERVIEW_SIDE)))
        solution, matches = outputs.estimate.solution, outputs.estimate.matches
        if geometry is None or solution is None:
            return Views(overview, None, [])
        inliers = matches[solution.inlier]
        best = inliers[np.argsort(inliers.bound)[:5]]
        central = inliers.reference[
            np.argmin(np.linalg.norm(inliers.reference - np.median(inliers.reference, axis=0), axis=1))
        ]
        size = outputs.estimate.batch.size
        fragments = [
            (view(_around(point, size)), float(bound)) for point, bound in zip(best.reference, best.bound, strict=True)
        ]
        return Views(overview, view(_around(central, min(_DETAIL_SIDE, *shape))), fragments)


def checkerboard(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    side = max(8, round(math.sqrt(first.size) / 8))
    return np.where((np.indices(first.shape) // side).sum(axis=0) % 2, second, first)


def _around(point: np.ndarray, side: int) -> Window:
    left, top = (point.astype(int) - side // 2).tolist()
    return slice(top, top + side), slice(left, left + side)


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
    """Stretched from the 2nd to the 98th percentile. Heights are shaded and radar is in dB, to be legible."""
    preprocessing = Preprocessing.of(
        image.kind, image.level, light=315.0 if preprocessing.light is None else preprocessing.light
    )
    pixels = preprocessing.pointwise(pixels)
    shade(pixels, preprocessing.filters())
    if not np.isfinite(pixels).any():
        return pixels
    low, high = np.nanpercentile(pixels, [2, 98])
    return np.clip((pixels - low) / ((high - low) or 1), 0, 1)
