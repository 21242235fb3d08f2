"""The evidence that ground lies at its fine lags: for each cell, and for each connected region."""

import numpy as np
from scipy import ndimage

from rae_core.matching.fine.constants import FINE
from rae_core.matching.fine.sums import MISFIT, VALID, correlation
from rae_core.matching.neighbours import among_alike


def log_odds(present_sums: np.ndarray, fine_sums: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(rows, cols): that the fine `lags` are right, and neither the present ones nor chance.

    Both are judged on the same pixels: those of the cells around that share the fine lag. The measure is Fisher's
    artanh k, whose noise does not depend on k.
    """
    layers = np.array([*fine_sums[MISFIT], *present_sums[MISFIT], fine_sums[VALID] * present_sums[VALID]])
    fine, present, (valid,) = np.split(among_alike(layers, lags, FINE.support_radius, FINE.same_ground), [2, 4])
    to_beat = np.maximum(_fisher(np.abs(correlation(present))), FINE.chance)
    gain = np.sqrt(valid) * (_fisher(correlation(fine)) - to_beat)
    return FINE.sharpness * (gain - FINE.least_gain)


def region_evidence(odds: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(rows, cols): the sum of positive log `odds` over each cell's connected region, each counted by its `weight`."""
    labels, _ = ndimage.label(odds > 0)
    return np.bincount(labels.ravel(), (np.clip(odds, 0, FINE.surest) * weight).ravel())[labels]


def _fisher(k: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(k, -0.995, 0.995))
