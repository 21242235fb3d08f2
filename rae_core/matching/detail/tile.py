"""One tile of the last pass: where its own pixels show that the ground lies elsewhere than the pooled field says."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from rae_core.matching.detail.constants import DETAIL
from rae_core.matching.detail.patches import guess_lags, wants_far_search
from rae_core.matching.detail.search import search
from rae_core.matching.detail.sums import CELL, ENERGY, RESIDUAL, VALID, Layers, correlation, in_window, refined, step

_WHOLE = 0.9  # valid share from which a cell counts


@dataclass(frozen=True)
class TileDetail:
    """Over the cells (rows, cols) of a tile, in pixels of its level.

    The `lags` (rows, cols, 2) and their `variance` per axis replace the pooled field's to the degree `followed`.
    `own` runs from 0 to 1 as a cell's own pixels match at the lag that it gets. `hidden` is the variance of the
    detail that even those could not show.
    """

    lags: np.ndarray
    variance: np.ndarray
    followed: np.ndarray
    own: np.ndarray
    hidden: np.ndarray


def measure_tile(layers_with: Callable[[int], Layers], pooled: np.ndarray, reach: int) -> TileDetail | None:
    """None where the images are too unlike for small windows.

    `layers_with(n)` gives features that reach n pixels beyond the `pooled` lags (rows, cols, 2).
    """
    layers = layers_with(min(reach, DETAIL.near_reach) + DETAIL.lags)
    sums = layers.sums(pooled)
    valid = sums[..., VALID] > _WHOLE
    if valid.sum() < DETAIL.patch**2:
        return None
    pooled_k = correlation(in_window(sums, pooled, 2))
    typical = float(np.median(pooled_k[valid]))
    if abs(typical) < DETAIL.alike:
        return None

    unexplained = valid & (np.abs(pooled_k) < DETAIL.unexplained * abs(typical))  # contrast may flip in places
    if reach > DETAIL.near_reach and wants_far_search(unexplained):
        layers = layers_with(reach + DETAIL.lags)
    if typical < 0:
        layers, typical = Layers(layers.template, -layers.reference, layers.margin), -typical
        sums = layers.sums(pooled)
    radius = round(np.clip(DETAIL.own_window / typical, 2, 6))
    own_k = np.abs(correlation(in_window(sums, pooled, radius)))
    nearby, bound = step(sums, pooled, DETAIL.radii[-1])
    hidden = np.minimum(bound, DETAIL.good_bound**2)

    guess = guess_lags(layers, pooled, np.abs(pooled_k), unexplained, valid, reach)
    if guess is None and not _gains_nearby(layers, sums, pooled, nearby):
        nothing = np.zeros(valid.shape, np.float32)
        return TileDetail(pooled, nothing, nothing, _verified(own_k, typical), hidden)

    lags, ambiguity = search(layers, pooled if guess is None else guess, typical)
    lags, bound = refined(layers, lags)
    fine_sums = layers.sums(lags)
    gap = _loop_gap(lags, np.where(valid, correlation(in_window(fine_sums, lags, 2)), -np.inf))
    change = np.linalg.norm(lags - pooled, axis=-1)
    followed = _followed(_log_odds(sums, fine_sums, lags, gap > 0), valid, change)
    variance = DETAIL.bound_factor * bound + ambiguity + DETAIL.loop_share * np.minimum(gap, change) ** 2 / 2
    own_k += followed * (correlation(in_window(fine_sums, lags, radius)) - own_k)
    return TileDetail(lags, variance + DETAIL.least_sigma**2, followed, _verified(own_k, typical), hidden)


def _verified(k: np.ndarray, typical: float) -> np.ndarray:
    return special.expit((k - DETAIL.own_share * typical) / DETAIL.own_softness)


def _gains_nearby(layers: Layers, sums: np.ndarray, pooled: np.ndarray, nearby: np.ndarray) -> bool:
    """Whether one Gauss-Newton step, to the lags `nearby`, already finds a region that the pooled field misses."""
    lags = pooled + np.clip(nearby - pooled, -DETAIL.longest_step, DETAIL.longest_step)
    return bool(_regions(_log_odds(sums, layers.sums(lags), lags, np.zeros(lags.shape[:2], bool))).any())


def _log_odds(pooled_sums: np.ndarray, fine_sums: np.ndarray, lags: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """(rows, cols): that the fine `lags` are right, and neither the pooled ones nor chance.

    Both are judged on the same pixels: those of the cells around that share the fine lag. The measure is Fisher's
    artanh k, whose noise does not depend on k.
    """
    both = fine_sums.copy()
    both[..., :2] = pooled_sums[..., [RESIDUAL, ENERGY]]
    both[..., VALID] *= pooled_sums[..., VALID]
    window = in_window(both, lags, DETAIL.support, DETAIL.same_lag * 1.25)
    fine = _fisher(correlation(window))
    window[..., [RESIDUAL, ENERGY]] = window[..., :2]
    to_beat = np.maximum(_fisher(np.abs(correlation(window))), DETAIL.chance)
    lost = ndimage.gaussian_filter(hidden.astype(np.float32), 0.7)
    gain = np.sqrt(window[..., VALID]) * (fine - to_beat) - DETAIL.hidden_cost * lost
    return DETAIL.sharpness * (gain - DETAIL.least_gain)


def _fisher(k: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(k, -0.995, 0.995))


def _regions(log_odds: np.ndarray) -> np.ndarray:
    """The cells of the connected regions that have enough evidence. Chance gives only specks."""
    labels, _ = ndimage.label(log_odds > 0)
    evidence = np.bincount(labels.ravel(), np.clip(log_odds, 0, DETAIL.surest).ravel())
    return (evidence > DETAIL.least_evidence)[labels]


def _followed(log_odds: np.ndarray, valid: np.ndarray, change: np.ndarray) -> np.ndarray:
    """From 0 to 1. A small `change` fades in with the odds; a large one does not, since half of it fits nothing."""
    log_odds = np.where(valid, log_odds, -np.inf)
    share = np.where(change > math.sqrt(2), log_odds > 0, np.clip(2 * special.expit(log_odds) - 0.5, 0, 1))
    return (share * ndimage.binary_dilation(_regions(log_odds))).astype(np.float32)


def _loop_gap(lags: np.ndarray, k: np.ndarray) -> np.ndarray:
    """(rows, cols): how far from each cell the way back ends, or zero if it closes its loop.

    The way back from a place in the reference leads to the best correlated of the cells that land on it. Ground that
    is hidden in the reference has no place of its own there, and so loses.
    """
    places = np.rint(np.indices(k.shape) + np.moveaxis(lags, -1, 0)[::-1] / CELL).astype(int).reshape(2, -1)
    places -= places.min(axis=1, keepdims=True)
    place = np.ravel_multi_index(tuple(places), tuple(places.max(axis=1) + 1))
    best = np.full(place.max() + 1, -np.inf, k.dtype)
    np.maximum.at(best, place, k.ravel())
    winners = np.flatnonzero(k.ravel() == best[place])
    owner = np.zeros(len(best), int)
    owner[place[winners]] = winners
    gap = np.linalg.norm(lags.reshape(-1, 2)[owner[place]].reshape(lags.shape) - lags, axis=-1)
    return np.where(gap > DETAIL.same_lag * 1.25, gap, 0)
