"""The evidence that ground lies at its fine lags: for each cell, and for each connected region."""

import numpy as np
from scipy import ndimage

from rae_core.matching.fine.constants import FINE
from rae_core.matching.fine.sums import MISFIT, VALID, correlation
from rae_core.matching.neighbours import among_alike


def correlation_gain(present_sums: np.ndarray, fine_sums: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(rows, cols): by how much the fine `lags` correlate better than both the present ones and chance.

    Both are judged on the same pixels: those of the cells around that share the fine lag. The measure is Fisher's
    artanh k, whose noise does not depend on k.
    """
    layers = np.array([*fine_sums[MISFIT], *present_sums[MISFIT], fine_sums[VALID] * present_sums[VALID]])
    fine, present, (valid,) = np.split(among_alike(layers, lags, FINE.support_radius, FINE.same_ground), [2, 4])
    to_beat = np.maximum(_fisher(np.abs(correlation(present))), FINE.chance)
    return np.sqrt(valid) * (_fisher(correlation(fine)) - to_beat)


def predictors(gain: np.ndarray, change: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """(3, rows, cols), for the logistic regression of whether a fine lag is nearer to the truth than the present one.

    `change` is the distance between the two, in pixels, and `bound` the fine lag's Cramér-Rao bound.
    """
    return np.array([gain, np.log1p(change), np.log1p(change / np.sqrt(bound))])


def region_evidence(cells: np.ndarray, gain: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(rows, cols): the gain beyond noise, times a `weight`, summed over each connected region of the `cells`."""
    labels, _ = ndimage.label(cells)
    evidence = np.clip(gain - FINE.least_gain, 0, FINE.chance) * weight * cells
    return np.bincount(labels.ravel(), evidence.ravel())[labels]


def _fisher(k: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(k, -0.995, 0.995))
