"""A registration against check points that had no part in it."""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import inside
from rae_core.products.measures import CIRCLE_95, stated_position
from rae_core.products.misplacement import Misplacement, Offsets, Statistics
from rae_core.products.registration import Registration
from rae_core.raster.grids.control_points import PointTable


@dataclass(frozen=True)
class CheckedPoint:
    """The `offset` (col, row) by which the result misses a point, its length `error`, and the `sigma` there.

    All three are in reference pixels. `template` is the point's (col, row) in that image.
    """

    name: str
    template: tuple[float, float]
    offset: tuple[float, float]
    error: float
    sigma: float


@dataclass(frozen=True, kw_only=True)
class Check:
    """The errors at check points; docs/reading-results.md describes each field. `points` come worst first."""

    format_version: int = 1
    before: Statistics
    after: Statistics
    before_metres: Statistics | None
    after_metres: Statistics | None
    share_in_circle: float
    error_per_sigma: float
    points_sigma: float
    points: list[CheckedPoint]
    left_out: list[str]


def check(registration: Registration, points: PointTable, points_sigma: float) -> Check:
    """`points_sigma` is the points' own error per axis, in reference pixels. It widens their circles."""
    if not 0 <= points_sigma < math.inf:
        raise InputError(f"--points-sigma cannot be {points_sigma}. Give the points' own error in pixels, from 0.")
    geometry = registration.geometry
    points = points.from_qgis(geometry.template.georeference.as_stated, geometry.crs)
    places = points.reference
    if points.on_ground:
        places = geometry.reference.to_file(registration.working_of(places), registration.dem)
    usable = inside(points.template, geometry.template.georeference.shape)
    usable &= inside(places, geometry.reference.georeference.shape)
    usable &= np.isfinite(registration.to_reference(points.template)).all(axis=1)
    if not usable.any():
        unit = "ref_x and ref_y are in the reference's CRS" if points.on_ground else "all four are pixels"
        raise InputError(
            f"{points.source}: none of its points lies inside both images. Check that its columns are not swapped, "
            f"and that {unit}."
        )
    pixels, places, names = points.template[usable], places[usable], np.array(points.names)

    stated = stated_position(geometry, geometry.template.to_working(pixels, registration.dem))
    before = geometry.reference.to_file(stated, registration.dem) - places
    after = registration.to_reference(pixels) - places
    figures = Misplacement.of(Offsets(places, before, after), geometry)
    errors, sigma = np.linalg.norm(after, axis=1), registration.sigma(pixels)
    in_sigmas = errors / np.maximum(np.hypot(sigma, points_sigma), np.finfo(np.float32).eps)
    rows = zip(*(column.tolist() for column in (names[usable], pixels, after, errors, sigma)), strict=True)
    checked = [CheckedPoint(name, tuple(pixel), tuple(offset), *lengths) for name, pixel, offset, *lengths in rows]
    return Check(
        before=figures.before,
        after=figures.after,
        before_metres=figures.before_metres,
        after_metres=figures.after_metres,
        share_in_circle=float(np.mean(in_sigmas <= CIRCLE_95)),
        error_per_sigma=float(np.sqrt(np.mean(in_sigmas**2) / 2)),
        points_sigma=points_sigma,
        points=sorted(checked, key=lambda point: -point.error),
        left_out=names[~usable].tolist(),
    )
