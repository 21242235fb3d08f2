"""A robust linear fit to the height differences of the ground that did not change."""

from dataclasses import dataclass

import numpy as np

from rae_core.stages.vertical.cells import Cells
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.util.robust import MAD_TO_SIGMA, reweighted_fit, sampled_fits, tukey_weights


@dataclass(frozen=True)
class StableFit:
    """The `coefficients` (terms,), and for each of the n samples its residual, its weight and whether it is stable."""

    coefficients: np.ndarray
    residuals: np.ndarray
    weight: np.ndarray
    stable: np.ndarray

    @property
    def give(self) -> float:
        """The biweight pulls each residual in, and the fit gives way by as much: by the mean slope of r·w(r)."""
        return float(np.sum(5 * self.weight - 4 * np.sqrt(self.weight)) / self.weight.sum())


def fit_stable_ground(design: np.ndarray, differences: np.ndarray, cells: Cells, seed: int) -> StableFit:
    """For samples with `design` vectors (n, terms), which start with 1, and `differences` (n,).

    Change comes in patches, so cells are judged first, by their medians: least median of squares (Rousseeuw)
    finds the surface that most of them share. Cells that differ are left out. So are the neighbours of a patch of
    them, where a glacier's thinning tapers off. Tukey's biweight then fits the samples of the rest.
    """
    medians, rows = cells.medians(differences), cells.means(design, np.ones(len(design)))
    if len(rows) < VERTICAL.cells_per_term * design.shape[1]:  # a fit would pass through half of so few cells
        coefficients = np.median(differences) * np.eye(design.shape[1])[0]
        stable = np.ones(len(differences), bool)
    else:
        coefficients, spread, _ = biweight(rows, medians, _least_median(rows, medians, seed))
        changed = np.abs(medians - rows @ coefficients) > VERTICAL.unstable * spread
        doubtful = changed | cells.beside_patches(changed)
        stable = ~(changed if doubtful.all() else doubtful)[cells.label]

    weight = np.zeros(len(differences))
    coefficients, _, weight[stable] = biweight(design[stable], differences[stable], coefficients)
    return StableFit(coefficients, differences - design @ coefficients, weight, stable)


def _least_median(design: np.ndarray, values: np.ndarray, seed: int) -> np.ndarray:
    """Of exact fits to random rows, the one with the least median residual."""
    chosen = np.random.default_rng(seed).integers(len(values), size=(VERTICAL.trials, design.shape[1]))
    trials = sampled_fits(design, values[:, None], chosen)[..., 0]
    return trials[np.argmin(np.median(np.abs(values - trials @ design.T), axis=1))]


def biweight(design: np.ndarray, values: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Tukey's robust fit of `values` (n,) from `start`: the coefficients, the inliers' spread, and the weights."""
    coefficients, residuals = start, values - design @ start
    spread = spread_about_zero(residuals)
    for _ in range(VERTICAL.iterations):
        width = VERTICAL.tukey_width * spread
        weight = tukey_weights(residuals[:, None], width)
        coefficients = reweighted_fit(design, values[:, None], coefficients[:, None], [width])[:, 0]
        residuals = values - design @ coefficients
        spread = spread_about_zero(residuals[weight > 0])
    return coefficients, spread, weight


def spread_about_zero(residuals: np.ndarray) -> float:
    """A robust standard deviation, which is never zero."""
    return max(MAD_TO_SIGMA * float(np.median(np.abs(residuals))), VERTICAL.least_spread)
