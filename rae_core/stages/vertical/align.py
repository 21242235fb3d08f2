"""The correction in height between two DEMs that are registered in plan."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Differences
from rae_core.stages.vertical.record import HeightPlane, Mode, Scatter, SurfaceShape, Vertical
from rae_core.stages.vertical.scatter import fit_scatter
from rae_core.stages.vertical.structure import structure_warning
from rae_core.stages.vertical.surface import (
    COLUMNS,
    SCALE,
    SurfaceFit,
    SurfaceProblem,
    significant_shapes,
)
from rae_core.util.robust import robust_spread

_HEIGHT_RANGE = (0.05, 0.95)  # quantiles


def align_heights(
    problem: SurfaceProblem, variance: Callable[[np.ndarray], np.ndarray], steps: np.ndarray, mode: Mode
) -> tuple[Vertical, str | None]:
    """Fit a correction to the stable ground, and warn of any structure that it leaves.

    Parameters
    ----------
    problem
        The differences, on all the ground that may set the datum.
    variance
        That of the registration (n,) at template working pixels (n, 2), in pixels of the reference file squared.
    steps
        (2, 2), whose columns are the (east, north) metres of the template's working column and row.
    mode
        `off` and `offset` fit a level, and `tilt` a plane. `surface` adds to the plane a dome and a scale of
        heights, each if it is significant.
    """
    found = problem.found
    full = problem.fit(COLUMNS)
    present = significant_shapes(full)
    shapes: list[SurfaceShape] = ["tilt"] if mode in ("tilt", "surface") else []
    if mode == "surface":
        shapes += [shape for shape in present if shape != "tilt"]
    fit = problem.fit(shapes)
    covariance = fit.covariance.copy()
    covariance[0, 0] += _variance_from_plan(problem, fit, variance)
    fit = replace(fit, covariance=covariance)

    vertical = describe_heights(problem.plane_of(fit), found, steps, mode, float(fit.ground.stable.mean()))
    if "dome" in shapes:
        vertical = _with_dome(vertical, found.points)
    if "scale" in shapes:
        vertical = replace(vertical, scale=vertical.plane.scale, scale_sigma=math.sqrt(fit.covariance[SCALE, SCALE]))
    return vertical, structure_warning(problem, fit, full, present)


def scatter_left(problem: SurfaceProblem, vertical: Vertical, steps: np.ndarray) -> Scatter:
    """The random error that a correction leaves. `steps` (2, 2) are the metres of the reference's column and row."""
    ground = problem.fit(vertical.shapes).ground
    return fit_scatter(problem.found, ground.residuals * vertical.plane.gain, ground.stable, steps)


def geoid_warning(vertical: Vertical) -> str | None:
    """For a DEM against points, whose offset is as large as the geoid's height often is."""
    if not max(VERTICAL.geoid[0], 3 * vertical.sigma) < abs(vertical.offset) < VERTICAL.geoid[1]:
        return None
    return (
        f"The offset of {vertical.offset:+.1f} m may be the geoid's. Altimetry and GNSS mostly give heights above the "
        "ellipsoid, and most DEMs above the geoid. Convert one of them, since the gap also varies from place to place."
    )


def _variance_from_plan(
    problem: SurfaceProblem, fit: SurfaceFit, variance: Callable[[np.ndarray], np.ndarray]
) -> float:
    """On ground that slopes one way, an error in plan is an error in the offset."""
    found, weight = problem.found, fit.ground.weight
    slope = weight @ np.nan_to_num(found.slopes) / weight.sum()
    return float(np.median(variance(problem.cells.means(found.points, weight))) * (slope @ slope))


def _with_dome(vertical: Vertical, points: np.ndarray) -> Vertical:
    """The dome is the height of the centre above the mean of the four corners of the ground compared."""
    plane = vertical.plane
    corner = plane.surface.terms(points.max(axis=0))
    weights = -corner * [0, 0, 0, 1, 0, 1]  # u² and v²; the other terms cancel between the corners
    dome = float(weights @ plane.surface.coefficients[:, 0])
    return replace(vertical, dome=dome, dome_sigma=math.sqrt(max(weights @ plane.covariance @ weights, 0)))


def describe_heights(plane: HeightPlane, found: Differences, steps: np.ndarray, mode: Mode, stable: float) -> Vertical:
    """The figures of a correction, whose offset and tilt are taken at its own centre.

    `steps` is as in `align_heights`, and `stable` the share of the ground that the fit used.
    """
    surface, tilt, tilt_sigma = plane.surface, None, None
    if surface.order:
        per_kilometre = 1000 * np.linalg.inv(steps).T / surface.scale
        east, north = (per_kilometre @ surface.coefficients[1:3, 0]).tolist()
        spreads = np.sqrt(np.diag(per_kilometre @ plane.covariance[1:3, 1:3] @ per_kilometre.T)).tolist()
        tilt, tilt_sigma = (east, north), (spreads[0], spreads[1])
    before = found.before[np.isfinite(found.before)]
    return Vertical(
        offset=float(surface.coefficients[0, 0]),
        sigma=math.sqrt(max(plane.covariance[0, 0], 0)),
        tilt=tilt,
        tilt_sigma=tilt_sigma,
        nmad_before=robust_spread(before) if len(before) else None,
        nmad_after=robust_spread(plane.corrected(found.heights + found.after, found.points) - found.heights),
        stable_share=stable,
        removed=mode,
        heights=height_range(found),
        plane=plane,
    )


def height_range(found: Differences) -> tuple[float, float]:
    """The metres between which nine tenths of the template's heights lie."""
    low, high = np.quantile(found.heights + found.after, _HEIGHT_RANGE).tolist()
    return low, high
