"""The vertical offset or tilt between two DEMs that are registered in plan."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rae_core.geometry.polynomial import Polynomial
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Differences
from rae_core.stages.vertical.record import HeightPlane, Mode, Vertical
from rae_core.stages.vertical.stable import fit_stable_ground
from rae_core.stages.vertical.variogram import correlated_covariance
from rae_core.util.robust import robust_spread


def align_heights(
    found: Differences, variance: Callable[[np.ndarray], np.ndarray], steps: np.ndarray, mode: Mode, seed: int = 0
) -> Vertical:
    """Fit a level, or for the `mode` tilt a plane, to the stable ground.

    `variance` is that of the registration at template working pixels, in pixels of the reference file squared.
    The columns of `steps` (2, 2) are the (east, north) metres of the template's working column and row.
    """
    valid = np.isfinite(found.after)
    points, differences = found.points[valid], found.after[valid]
    col, row = ((points.min(axis=0) + points.max(axis=0)) / 2).tolist()
    order, scale = int(mode == "tilt"), float(np.ptp(points, axis=0).max()) / 2
    surface = Polynomial(order, (col, row), scale, np.zeros(0))
    design = surface.terms(points)
    fit = fit_stable_ground(design, differences, np.argwhere(valid), seed)

    totals = np.bincount(fit.cell, fit.weight)
    used = totals > 0

    def in_cells(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(fit.cell, fit.weight * each)[used] / totals[used] for each in values.T])

    # The biweight pulls each residual in, and the fit gives way by as much: by the mean slope of r·w(r).
    give = np.sum(5 * fit.weight - 4 * np.sqrt(fit.weight)) / fit.weight.sum()
    residuals = in_cells((differences - design @ fit.coefficients)[:, None])[:, 0] / max(give, 0.5)
    covariance = correlated_covariance(in_cells(design), totals[used] / totals.max(), residuals, in_cells(points))
    plan_variance = float(np.median(variance(in_cells(points))))
    slope = fit.weight @ np.nan_to_num(found.slopes[valid]) / fit.weight.sum()  # turns an error in plan into height
    covariance[0, 0] += plan_variance * slope @ slope + VERTICAL.least_spread**2
    plane = HeightPlane(replace(surface, coefficients=fit.coefficients[:, None]), covariance)
    return describe_heights(plane, found, steps, mode, float(fit.stable.mean()))


def describe_heights(plane: HeightPlane, found: Differences, steps: np.ndarray, mode: Mode, stable: float) -> Vertical:
    """The figures of a plane, whose offset is taken at its own centre. `steps` is as in `align_heights`."""
    surface, tilt, tilt_sigma = plane.surface, None, None
    if surface.order:
        per_kilometre = 1000 * np.linalg.inv(steps).T / surface.scale
        east, north = (per_kilometre @ surface.coefficients[1:, 0]).tolist()
        spreads = np.sqrt(np.diag(per_kilometre @ plane.covariance[1:, 1:] @ per_kilometre.T)).tolist()
        tilt, tilt_sigma = (east, north), (spreads[0], spreads[1])
    valid, compared = np.isfinite(found.after), np.isfinite(found.before)
    after = found.after - plane.at(found.points)
    low, high = np.quantile((found.heights + found.after)[valid], [0.05, 0.95]).tolist()
    return Vertical(
        offset=float(surface.coefficients[0, 0]),
        sigma=math.sqrt(max(plane.covariance[0, 0], 0)),
        tilt=tilt,
        tilt_sigma=tilt_sigma,
        nmad_before=robust_spread(found.before[compared]) if compared.any() else None,
        nmad_after=robust_spread(after[compared if 2 * compared.sum() > valid.sum() else valid]),
        stable_share=stable,
        removed=mode,
        heights=(low, high),
        plane=plane,
    )
