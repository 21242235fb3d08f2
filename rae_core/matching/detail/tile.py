"""One tile of the last pass: where its own pixels show that the ground lies elsewhere than the pooled field says."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from rae_core.matching.detail.constants import DETAIL
from rae_core.matching.detail.odds import log_odds, moved_regions, strongest_region
from rae_core.matching.detail.patches import guess_lags, wants_far_search
from rae_core.matching.detail.search import search
from rae_core.matching.detail.sums import (
    CELL,
    MISFIT,
    TENSOR,
    VALID,
    Layers,
    correlation,
    in_window,
    refined,
    roundness,
    step,
)
from rae_core.util.robust import quantile, ramp

_WHOLE = 0.9  # valid share from which a cell counts


@dataclass(frozen=True)
class TileDetail:
    """Over the cells (rows, cols) of a tile, in pixels of its level.

    The `lags` (rows, cols, 2) and their `variance` per axis replace the pooled field's to the degree `followed`.
    `own` runs from 0 to 1 as a cell's own pixels match at the lag that it gets. `hidden` is the variance of the
    detail that even those could not show. `rival` is the variance that fine lags add where they are not followed,
    since they might have been right.
    """

    lags: np.ndarray
    variance: np.ndarray
    followed: np.ndarray
    own: np.ndarray
    hidden: np.ndarray
    rival: np.ndarray


def measure_tile(
    layers_with: Callable[[int], Layers], pooled: np.ndarray, confirmed: np.ndarray, reach: int
) -> TileDetail | None:
    """None where the images are too unlike for small windows.

    `layers_with(n)` gives features that reach n pixels beyond the `pooled` lags (rows, cols, 2).
    `confirmed` (rows, cols) is the pooled field's.
    """
    far = reach > DETAIL.near_reach and wants_far_search(confirmed < 0.5)  # if so now, it saves drawing twice
    layers = layers_with((reach if far else min(reach, DETAIL.near_reach)) + DETAIL.lags)
    sums = layers.sums(pooled)
    valid = sums[VALID] > _WHOLE
    if valid.sum() < DETAIL.patch**2:
        return None
    pooled_k, weight = _correlation_within(sums, 2), roundness(in_window(sums[TENSOR], 2))
    typical = quantile(pooled_k[valid], 0.5)
    if abs(typical) < DETAIL.alike:
        return None

    unexplained = valid & (np.abs(pooled_k) < DETAIL.unexplained * abs(typical))  # contrast may flip in places
    if not far and reach > DETAIL.near_reach and wants_far_search(unexplained):
        layers = layers_with(reach + DETAIL.lags)
    if typical < 0:
        layers, typical = Layers(layers.template, -layers.reference, layers.margin), -typical
        sums = layers.sums(pooled)
    radius = round(np.clip(DETAIL.own_window / typical, *DETAIL.own_radii))
    own_k = np.abs(_correlation_within(sums, radius))
    stepped, bound = _one_step(sums, pooled)
    hidden = np.minimum(bound, DETAIL.most_hidden**2)
    nothing = np.zeros(valid.shape, np.float32)
    unmoved = TileDetail(pooled, nothing, nothing, _verified(own_k, typical, confirmed), hidden, nothing)

    guess = guess_lags(layers, pooled, np.abs(pooled_k), unexplained, valid, reach)
    rough = stepped if guess is pooled else _one_step(layers.revised(sums, pooled, guess), guess)[0]
    evidence = strongest_region(log_odds(sums, layers.sums(rough), rough, nothing), weight)
    # The search costs most of this pass. On ground that is known to bend, it is worth trying on less.
    if evidence < (DETAIL.rough_evidence if np.abs(pooled).max() > DETAIL.moved else DETAIL.first_evidence):
        return unmoved

    lags, ambiguity = search(layers, guess, typical)
    lags, bound = refined(layers, lags)
    fine_sums = layers.sums(lags)
    gap = _loop_gap(lags, np.where(valid, _correlation_within(fine_sums, 2), -np.inf))
    odds = np.where(valid, log_odds(sums, fine_sums, lags, gap > 0), -np.inf)
    if max(evidence, strongest_region(odds, weight)) < DETAIL.first_evidence:
        return unmoved

    change = np.linalg.norm(lags - pooled, axis=-1)
    followed = _followed(odds, weight, change)
    variance = DETAIL.bound_factor * bound + ambiguity + DETAIL.loop_share * np.minimum(gap, change) ** 2 / 2
    own_k += followed * (_correlation_within(fine_sums, radius) - own_k)
    beyond_noise = change**2 / 2 - DETAIL.rival_noise * np.minimum(bound, DETAIL.vague_bound)
    rival = special.expit(odds / DETAIL.rival_softness) * np.maximum(beyond_noise, 0)
    return TileDetail(
        lags, variance + DETAIL.least_sigma**2, followed, _verified(own_k, typical, confirmed), hidden, rival
    )


def _correlation_within(sums: np.ndarray, radius: int) -> np.ndarray:
    return correlation(in_window(sums[MISFIT], radius))


def _one_step(sums: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lags after one Gauss-Newton step in the smallest window, and their bound."""
    best, bound = step(sums, lags, DETAIL.radii[-1])
    return lags + np.clip(best - lags, -DETAIL.longest_step, DETAIL.longest_step), bound


def _verified(k: np.ndarray, typical: float, confirmed: np.ndarray) -> np.ndarray:
    """From 0 to 1. The less alike the images, the less a small window can overrule the pooled field's `confirmed`."""
    by_own_pixels = np.clip(0.5 + (k - DETAIL.own_share * typical) / DETAIL.own_width, 0, 1)
    return np.maximum(by_own_pixels, confirmed * (1 - ramp(np.array(typical), DETAIL.telling)))


def _followed(odds: np.ndarray, weight: np.ndarray, change: np.ndarray) -> np.ndarray:
    """From 0 to 1. A small `change` fades in with the log `odds`. Half of a large one would fit nothing."""
    share = np.where(change > math.sqrt(2), odds > 0, np.clip(2 * special.expit(odds) - 0.5, 0, 1))
    return (share * ndimage.binary_dilation(moved_regions(odds, weight))).astype(np.float32)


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
    return np.where(gap > DETAIL.same_ground, gap, 0)
