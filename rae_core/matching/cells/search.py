"""The wide search: every cell correlated at every lag, and the lags chosen by semi-global matching."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from rae_core.geometry.grid import Window, mesh, moved, window_origin
from rae_core.imaging.correlation import peak_of
from rae_core.imaging.filters import local_mean, smoothed, tent
from rae_core.imaging.image import valid_shares
from rae_core.imaging.sliding import zero_filled
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.cells.features import directions, squared
from rae_core.matching.measurements import CELL, Measurements
from rae_core.matching.neighbours import among_alike
from rae_core.matching.overlay import Overlay
from rae_core.matching.semi_global import add_paths, best_lags, score_volume
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.util.robust import quantile, ramp

_AROUND = np.array([(4, 0), (4, 2), (3, 3), (2, 4), (0, 4), (-2, 4), (-3, 3), (-4, 2)])  # lags, in eight directions


class Scores(NamedTuple):
    """The `volume` (rows, cols, lags, lags) of z-scores from −reach, and each cell's `overlap` at lag zero."""

    volume: np.ndarray
    overlap: np.ndarray


class _Choice(NamedTuple):
    """Each cell's best `lag` (rows, cols, 2) and its `score` there, and the lag that its neighbours have `predicted`.

    That prediction ignores the cell itself, so by chance its `held_out` score there has a mean of zero.
    `beside` (rows, cols, directions) is the mean score a few lags to either side of it.
    """

    overlap: np.ndarray
    lag: np.ndarray
    score: np.ndarray
    predicted: np.ndarray
    held_out: np.ndarray
    beside: np.ndarray


@dataclass(frozen=True)
class CellSearch:
    """Within `reach` lags of the field, which is a multiple of 4. Cells that plainly match nearby go no further."""

    factor: int
    reach: int

    def nothing(self, window: Window) -> Measurements:
        return Measurements.none(window, is_search=True)

    def measure(self, pair: Pair, alignment: Alignment, window: Window) -> Measurements:
        overlay = Overlay(pair, alignment, self.factor)
        choice = _search(overlay, window, CELLS.near_lags)
        if self.reach > CELLS.near_lags and (unmatched := _unmatched(choice)).any():
            (box,) = ndimage.find_objects(unmatched.astype(np.uint8))
            rows, cols = (slice(axis.start * CELL, axis.stop * CELL) for axis in box)
            wider = _search(overlay, moved((rows, cols), *window_origin(window)), self.reach)
            for near, far in zip(choice, wider, strict=True):
                near[unmatched] = far[unmatched[box]]
        confirmed = ramp(_support(choice), CELLS.supporting_scores) * (choice.overlap > CELLS.least_overlap)
        weight = confirmed * ramp(choice.score, (0, CELLS.plain_score)) / CELLS.search_error**2
        cells = np.array([weight, np.zeros_like(weight), weight, *(weight * np.moveaxis(choice.lag, -1, 0))])
        measured = replace(self.nothing(window), cells=cells, overlap=choice.overlap, confirmed=confirmed)
        return measured if alignment.estimate else replace(measured, aperture=_aperture(choice))


def _search(overlay: Overlay, window: Window, reach: int) -> _Choice:
    scores = correlation_scores(overlay, window, reach)
    scores.volume[:] *= scores.overlap[..., None, None]  # beyond the reference's edge, only a repetition can match
    choice = _chosen(scores, scores.volume)
    if reach <= CELLS.near_lags:
        return choice
    # No faint cell scores enough to pay the penalty of a jump, but the sum over a whole piece of a mosaic does.
    gaps, _ = ndimage.label((scores.overlap > CELLS.least_overlap) & (_support(choice) < CELLS.supporting_scores[0]))
    large = np.flatnonzero(np.bincount(gaps.ravel())[1:] >= CELLS.smallest_gap) + 1
    votes = [(gap, lag) for gap in large if (lag := _voted_lag(scores.volume[gaps == gap].sum(axis=0)))]
    if not votes:
        return choice
    favoured = scores.volume.copy()
    for gap, (col, row) in votes:
        favoured[gaps == gap, row, col] += CELLS.vote_bonus
    return _chosen(scores, favoured)


def _voted_lag(total: np.ndarray) -> list[int] | None:
    """The (col, row) index at which summed scores (lags, lags) have one peak beyond chance, unless it is near zero."""
    peak = peak_of((total - total.mean()) / (total.std() + 1e-9), CELLS.same_peak)
    stands_out = peak.score > max(-special.ndtri(CELLS.gap_chance / total.size), peak.rival + CELLS.gap_lead)
    has_moved = np.hypot(*(peak.index - len(total) // 2)) > CELLS.same_peak / 2
    return np.rint(peak.index).astype(int).tolist() if stands_out and has_moved else None


def _chosen(scores: Scores, favoured: np.ndarray) -> _Choice:
    """Along the best paths through the `favoured` volume."""
    total, reach = aggregated(favoured), favoured.shape[-1] // 2
    best = best_lags(total, 1.0)[0]
    within = np.all((best > 0) & (best < 2 * reach - 1), axis=-1)  # a best lag on the zone's edge is no peak
    total -= scores.volume
    predicted = highest_lags(total)
    held_out = np.clip(at_lags(scores.volume, predicted), -CELLS.largest_score, CELLS.largest_score)
    sides = np.clip(predicted + np.multiply.outer([-1, 1], _AROUND)[:, :, None, None], 0, 2 * reach - 1)
    beside = np.moveaxis(at_lags(scores.volume, sides).mean(axis=0), 0, -1)
    score = at_lags(scores.volume, best) * within
    return _Choice(scores.overlap, best - reach, score, predicted - reach, held_out, beside)


def _aperture(choice: _Choice) -> np.ndarray:
    """(rows, cols), from 0 to 1 as the support holds all along some line of lags, as it does on a straight edge."""
    along = np.max([_support(choice._replace(held_out=side)) for side in np.moveaxis(choice.beside, -1, 0)], axis=0)
    on_ridge = ramp(along / np.maximum(_support(choice), CELLS.supporting_scores[1]), CELLS.ridge_shares)
    return local_mean(on_ridge, np.ones(on_ridge.shape), tent(2))  # texture nearby hides the ridge at an edge's rim


def _unmatched(choice: _Choice) -> np.ndarray:
    """(rows, cols): the groups of cells that may lie further away, and their neighbours."""
    covered = choice.overlap > CELLS.least_overlap
    faint = covered & (local_mean(np.minimum(choice.score, choice.held_out), covered, tent(1)) < CELLS.plain_score)
    return ndimage.maximum_filter(ndimage.minimum_filter(faint, 2), 4)


def _support(choice: _Choice) -> np.ndarray:
    """(rows, cols): a z-score, from the held-out scores of the cells around that agree. Others count by half."""
    covered, taps = choice.overlap > 0, tent(CELLS.support_radius)
    layers = np.array([choice.held_out * covered, covered])
    score, agreeing = among_alike(layers, choice.predicted, CELLS.support_radius, CELLS.same_peak)
    share = np.maximum((agreeing + smoothed(covered, taps)) / 2, 0.2)
    return score / np.sqrt(share) / (taps @ taps)


def correlation_scores(overlay: Overlay, window: Window, reach: int) -> Scores:
    """Squared gradient directions always count. Where contrast keeps its sign, the plain ones do too."""
    template, reference = directions(overlay, window, CELLS.search_blur, reach)
    overlap = valid_shares(template[0] + reference[0, reach:-reach, reach:-reach], CELL)
    corners = CELL * mesh(*map(np.arange, overlap.shape[::-1])).astype(np.int64)

    def standardised(template: np.ndarray, reference: np.ndarray, weight: float) -> np.ndarray:
        volume = score_volume(zero_filled(template), CELL, CELL, zero_filled(reference), corners, 2 * reach)
        volume -= np.einsum("rcij->rc", volume)[..., None, None] / np.float32(4 * reach**2)
        spread = np.sqrt(np.einsum("rcij,rcij->rc", volume, volume)) / (2 * reach)
        if (live := spread > 0).any():
            volume *= (weight / np.hypot(spread, CELLS.softening * quantile(spread[live], 0.5)))[..., None, None]
        return volume

    sign = overlay.alignment.comparison.powers[1]
    if abs(sign) != 1:
        return Scores(standardised(squared(template), squared(reference), 1.0), overlap)
    volume = standardised(squared(template), squared(reference), 0.5**0.5)  # the two errors are nearly independent
    volume += standardised(template * sign, reference, 0.5**0.5)
    return Scores(volume, overlap)


def aggregated(volume: np.ndarray, step: float = CELLS.step_penalty, jump: float = CELLS.jump_penalty) -> np.ndarray:
    """The scores summed along the best paths: along the rows, and those sums along the columns."""
    first, along_rows = np.zeros((*volume.shape[:2], 2), np.int64), volume.copy()
    add_paths(volume, first, step, jump, False, along_rows)
    total = along_rows.copy()
    add_paths(along_rows, first, 3 * step, 3 * jump, True, total)
    return total


def highest_lags(volume: np.ndarray) -> np.ndarray:
    """(rows, cols, 2): the (col, row) index of each cell's highest score."""
    row, col = np.divmod(volume.reshape(*volume.shape[:2], -1).argmax(axis=-1), volume.shape[-1])
    return np.stack([col, row], axis=-1)


def at_lags(volume: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(..., rows, cols): each cell's score at (col, row) indices (..., rows, cols, 2) of its own."""
    col, row = np.moveaxis(np.rint(lags).astype(int), -1, 0)
    return volume[*np.indices(volume.shape[:2]), row, col]
