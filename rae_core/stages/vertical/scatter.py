"""The random error of height differences, from their scatter on stable ground (Hugonnet et al. 2022)."""

from dataclasses import replace

import numpy as np

from rae_core.stages.vertical.cells import Cells
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Differences
from rae_core.stages.vertical.record import Curve, Scatter
from rae_core.stages.vertical.stable import spread_about_zero
from rae_core.stages.vertical.variogram import fit_correlation
from rae_core.util.robust import quantile

_NORMAL_95 = 1.96
_BIN_EDGES = (0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 0.99)  # quantiles; the error grows fastest in the tail


def fit_scatter(found: Differences, residuals: np.ndarray, stable: np.ndarray, steps: np.ndarray) -> Scatter:
    """From the `residuals` (n,) of the vertical fit, and the samples (n,) that it took for `stable`.

    `steps` (2, 2) are the metres of a column and a row of the reference file. The fit leaves out all cells with large
    differences, and so the worst of the steep ground. They are taken back unless they stand out from the error
    that their own terrain has, or the error would be too small just there.
    """
    slope, curvature = found.derivatives.in_metres(steps)
    cells = Cells.of(found.indices)
    for _ in range(VERTICAL.scatter_rounds):
        scatter = _by_terrain(slope[stable], curvature[stable], residuals[stable])
        sigmas = scatter.sigma(slope, curvature)
        stable = stable | ~_changed(cells, residuals / sigmas, stable)
    places = found.stride * found.indices[stable, ::-1] @ steps.T
    correlations = fit_correlation(places, found.indices[stable], residuals[stable], sigmas[stable])
    return replace(scatter, correlations=correlations)


def _changed(cells: Cells, standardised: np.ndarray, stable: np.ndarray) -> np.ndarray:
    """(n,): the samples whose cell lies in or beside a patch of real change, or is a blunder itself."""
    medians = cells.medians(standardised)
    spread = spread_about_zero(medians[cells.totals(stable) > 0])
    changed = np.abs(medians) > VERTICAL.unstable * max(spread, VERTICAL.least_cell_spread)
    return (changed | cells.beside_patches(changed))[cells.label]


def _by_terrain(slope: np.ndarray, curvature: np.ndarray, residuals: np.ndarray) -> Scatter:
    """A curve by slope, times one by curvature for what that leaves."""
    known = np.isfinite(slope + curvature)
    everywhere = _sigma(residuals)
    if known.sum() < VERTICAL.fewest_samples:
        return Scatter(Curve((0.0,), (everywhere,)), Curve((0.0,), (1.0,)), everywhere)
    by_slope = _binned(slope[known], residuals[known])
    by_curvature = _binned(curvature[known], residuals[known] / by_slope(slope[known]))
    beside_voids = _sigma(residuals[~known]) if (~known).sum() >= VERTICAL.fewest_samples else max(by_slope.values)
    return Scatter(by_slope, by_curvature, beside_voids)


def _binned(along: np.ndarray, residuals: np.ndarray) -> Curve:
    """Sigma at the median of each bin. A bin with too few samples joins the next."""
    order, edges = np.argsort(along), [0]
    for edge in (int(share * len(along)) for share in _BIN_EDGES):
        if min(edge - edges[-1], len(along) - edge) >= VERTICAL.fewest_samples:
            edges.append(edge)
    bins = np.split(order, edges[1:])
    middles = tuple(float(along[each[len(each) // 2]]) for each in bins)
    return Curve(middles, tuple(_sigma(residuals[each]) for each in bins))


def _sigma(residuals: np.ndarray) -> float:
    """Such that 95 % lie within 1.96 of it. The tails are heavy, so 1.96 times the NMAD would hold far fewer."""
    return max(quantile(np.abs(residuals), 0.95) / _NORMAL_95, VERTICAL.least_spread)
