"""The evidence that ground lies at its fine lags: for each cell, and for each connected region."""

import numpy as np
from scipy import ndimage

from rae_core.matching.detail.constants import DETAIL
from rae_core.matching.detail.sums import MISFIT, VALID, among_alike, correlation


def log_odds(pooled_sums: np.ndarray, fine_sums: np.ndarray, lags: np.ndarray, occluded: np.ndarray) -> np.ndarray:
    """(rows, cols): that the fine `lags` are right, and neither the pooled ones nor chance.

    Both are judged on the same pixels: those of the cells around that share the fine lag. The measure is Fisher's
    artanh k, whose noise does not depend on k.
    """
    layers = np.array([*fine_sums[MISFIT], *pooled_sums[MISFIT], fine_sums[VALID] * pooled_sums[VALID]])
    fine, pooled, (valid,) = np.split(among_alike(layers, lags, DETAIL.support, DETAIL.same_ground), [2, 4])
    to_beat = np.maximum(_fisher(np.abs(correlation(pooled))), DETAIL.chance)
    gain = np.sqrt(valid) * (_fisher(correlation(fine)) - to_beat)
    if occluded.any():
        gain -= DETAIL.occlusion_cost * ndimage.gaussian_filter(occluded.astype(np.float32), 0.7)
    return DETAIL.sharpness * (gain - DETAIL.least_gain)


def strongest_region(odds: np.ndarray, weight: np.ndarray) -> float:
    """The greatest sum of log `odds` (rows, cols) over a connected region, each cell counted by its `weight`."""
    return float(_regions(odds, weight)[1].max())


def moved_regions(odds: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The cells of the regions that have enough evidence, in a tile that is known to hold motion."""
    labels, evidence = _regions(odds, weight)
    return (evidence > DETAIL.least_evidence)[labels]


def _regions(odds: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    labels, _ = ndimage.label(odds > 0)
    return labels, np.bincount(labels.ravel(), (np.clip(odds, 0, DETAIL.surest) * weight).ravel())


def _fisher(k: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(k, -0.995, 0.995))
