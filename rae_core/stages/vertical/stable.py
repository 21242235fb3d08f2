"""A level or a plane through the height differences of the ground that did not change."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rae_core.stages.vertical.constants import VERTICAL
from rae_core.util.robust import tukey_weights


@dataclass(frozen=True)
class StableFit:
    """The `coefficients` (terms,), and for each of the n samples its cell, its weight and whether it is stable."""

    coefficients: np.ndarray
    cell: np.ndarray
    weight: np.ndarray
    stable: np.ndarray


def fit_stable_ground(design: np.ndarray, differences: np.ndarray, indices: np.ndarray, seed: int) -> StableFit:
    """For samples with `design` vectors (n, terms) and `differences` (n,), at (row, col) `indices` (n, 2).

    Change comes in patches, so cells are judged first, by their medians: least median of squares (Rousseeuw)
    finds the surface that most of them share. Cells that differ are left out with their neighbours, where a
    glacier's thinning tapers off. Tukey's biweight then fits the samples of the rest.
    """
    side = max(VERTICAL.smallest_cell, math.ceil(math.sqrt(len(differences) / VERTICAL.cells)))
    places, cell = np.unique((indices // side) @ [1 << 20, 1], return_inverse=True)
    labels = np.arange(len(places))
    medians = np.asarray(ndimage.median(differences, cell, labels))
    rows = np.column_stack([ndimage.mean(column, cell, labels) for column in design.T])

    coefficients, spread = biweight(rows, medians, _least_median(rows, medians, seed))[:2]
    changed = np.abs(medians - rows @ coefficients) > VERTICAL.unstable * spread
    where = np.divmod(places, 1 << 20)
    picture = np.zeros([axis.max() + 1 for axis in where], bool)
    picture[where] = changed
    # A lone cell is a blunder and not a patch of change, so its neighbours stay.
    beside = ndimage.binary_dilation(ndimage.binary_opening(picture, np.ones((2, 2))), np.ones((3, 3)))[where]
    stable = ~(changed | beside if np.sum(changed | beside) < 0.75 * len(places) else changed)[cell]

    weight = np.zeros(len(differences))
    coefficients, _, weight[stable] = biweight(design[stable], differences[stable], coefficients)
    return StableFit(coefficients, cell, weight, stable)


def _least_median(design: np.ndarray, values: np.ndarray, seed: int) -> np.ndarray:
    chosen = np.random.default_rng(seed).integers(len(values), size=(VERTICAL.trials, design.shape[1]))
    trials = (np.linalg.pinv(design[chosen]) @ values[chosen][..., None])[..., 0]
    return trials[np.argmin(np.median(np.abs(values - trials @ design.T), axis=1))]


def biweight(design: np.ndarray, values: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Tukey's robust fit of `values` (n,) from `start`: the coefficients, the inliers' spread, and the weights."""
    coefficients, residuals = start, values - design @ start
    spread = max(1.4826 * float(np.median(np.abs(residuals))), VERTICAL.least_spread)
    for _ in range(VERTICAL.iterations):
        weight = tukey_weights(residuals[:, None], VERTICAL.tukey_width * spread)
        coefficients = coefficients + np.linalg.lstsq((design.T * weight) @ design, design.T @ (weight * residuals))[0]
        residuals = values - design @ coefficients
        spread = max(1.4826 * float(np.median(np.abs(residuals[weight > 0]))), VERTICAL.least_spread)
    return coefficients, spread, weight
