"""The wide search: every cell correlated at every lag, and the lags chosen by semi-global matching."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from rae_core.geometry.grid import Window, grown, moved, window_origin, window_shape
from rae_core.imaging.image import valid_shares
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.evidence import Evidence
from rae_core.matching.dense.kernels import aggregate_lines, agreeing_sums, correlation_volume, squared
from rae_core.matching.dense.overlay import CELL, Overlay
from rae_core.matching.dense.splines import local_mean
from rae_core.model.field import Field
from rae_core.util.robust import quantile, ramp


def search(overlay: Overlay, field: Field, window: Window, reach: int) -> Evidence:
    """Within `reach` lags of the `field`, in a window of whole cells. Cells that plainly match nearby go no further."""
    found = _best_lags(overlay, field, window, min(reach, FIELD.near_lags))
    if reach > FIELD.near_lags:
        doubtful = _doubtful(found)
        for box in _boxes(doubtful):
            rows, cols = (slice(axis.start * CELL, axis.stop * CELL) for axis in box)
            part = moved((rows, cols), *window_origin(window))
            np.copyto(found[:, *box], _best_lags(overlay, field, part, reach), where=doubtful[box])
    overlap, score, held_out, step = found[0], found[1], found[2], found[3:5]
    supported = ramp(_support(found), (FIELD.chance_support, FIELD.chance_support + FIELD.sure_support))
    confirmed = supported * (overlap > FIELD.least_overlap)
    weight = confirmed * ramp(score, (0, FIELD.plain_score)) / FIELD.search_error**2
    cells = np.array([weight, np.zeros_like(weight), weight, *(weight * step)])
    return replace(
        Evidence.none(*score.shape), cells=cells, overlap=overlap, confirmed=_on_the_spot(confirmed, held_out, overlap)
    )


def _on_the_spot(confirmed: np.ndarray, held_out: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """Less the cells that only their neighbours confirm: under a cloud, scores fall far below those around it."""
    typical = np.sum(held_out * confirmed) / (confirmed.sum() + 1e-9)
    nearby = local_mean(held_out[None], overlap, 2)[0]
    return confirmed * ramp(nearby - FIELD.spot_share * typical, FIELD.spot_margins)


def _best_lags(overlay: Overlay, field: Field, window: Window, reach: int) -> np.ndarray:
    """(7, rows, cols) of each cell: its overlap; its score at its best lag, and at the lag that its neighbours
    predict; and the (col, row) of those two lags.
    """
    scores, overlap = correlation_scores(overlay, field, window, reach)
    scores *= overlap[..., None].astype(np.float32)  # beyond the reference's edge, only a repetition can match
    offsets = np.indices((2 * reach + 1,) * 2)[::-1].reshape(2, -1) - reach
    favoured = scores - (FIELD.stay_penalty * np.minimum(np.hypot(*offsets) / 8, 1)).astype(np.float32)
    found = _chosen(scores, favoured, overlap, offsets)
    if reach <= FIELD.near_lags:
        return found
    # Faint cells cannot pay for a jump, but a whole piece of a mosaic can vote for one.
    gaps, _ = ndimage.label((overlap > FIELD.least_overlap) & (_support(found) < FIELD.chance_support))
    voted = False
    for gap in np.flatnonzero(np.bincount(gaps.ravel())[1:] >= FIELD.smallest_gap) + 1:
        if (lag := _voted_lag(scores[gaps == gap], offsets)) is not None:
            favoured[gaps == gap, lag] += FIELD.vote_bonus
            voted = True
    return _chosen(scores, favoured, overlap, offsets) if voted else found


def _voted_lag(scores: np.ndarray, offsets: np.ndarray) -> int | None:
    """The lag at which the sum of some cells' scores (n, lags²) has one peak beyond chance, unless it is near zero."""
    total = scores.sum(axis=0)
    z = (total - total.mean()) / (total.std() + 1e-9)
    best = int(total.argmax())
    rival = z[np.hypot(*(offsets - offsets[:, [best]])) > FIELD.same_peak].max()
    stands_out = z[best] > max(-special.ndtri(FIELD.gap_chance / len(z)), rival + FIELD.gap_lead)
    return best if stands_out and np.hypot(*offsets[:, best]) > FIELD.same_peak / 2 else None


def _chosen(scores: np.ndarray, favoured: np.ndarray, overlap: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The layers of `_best_lags`, along the best paths through the `favoured` scores. `offsets` are (2, lags²)."""
    total, reach = aggregated(favoured), offsets.max()
    best = total.argmax(axis=-1)
    step = offsets[:, best].astype(float)
    within = np.abs(step).max(axis=0) < reach  # a best lag on the zone's edge is no peak
    for axis, stride in enumerate((1, 2 * reach + 1)):
        low, top, high = (at_lags(total, best + offset) for offset in (-stride, 0, stride))
        step[axis] += within * (high - low) / np.maximum(2 * (2 * top - low - high), 1e-6)
    predicted = np.subtract(total, scores, out=total).argmax(axis=-1)  # it ignores the cell itself
    held_out = np.clip(at_lags(scores, predicted), -FIELD.loudest, FIELD.loudest)
    return np.array([overlap, at_lags(scores, best) * within, held_out, *step, *offsets[:, predicted]])


def _doubtful(found: np.ndarray) -> np.ndarray:
    """(rows, cols): the cells of `_best_lags` that may lie further away, and their neighbours."""
    covered, plain = found[0] > FIELD.least_overlap, np.minimum(found[1], found[2])
    doubtful = covered & (local_mean(plain[None], covered, 1)[0] < FIELD.plain_score)
    if doubtful.sum() > FIELD.mostly_doubtful * covered.sum():
        return np.ones_like(doubtful)
    groups = ndimage.label(doubtful, np.ones((3, 3)))[0]
    return ndimage.maximum_filter(doubtful & (np.bincount(groups.ravel())[groups] >= FIELD.smallest_group), 3)


def _boxes(cells: np.ndarray) -> list[Window]:
    """Windows around the groups of some cells (rows, cols); one around all of them if that is no larger."""
    apart, joint = (ndimage.find_objects(groups) for groups in (ndimage.label(cells)[0], cells.astype(int)))
    return min(joint, apart, key=lambda boxes: sum(math.prod(window_shape(box)) for box in boxes))


def _support(found: np.ndarray) -> np.ndarray:
    """(rows, cols): a z-score for each of `_best_lags`, from the cells around that agree with it.

    Each adds its score at the lag that its neighbours predict, so by chance the mean is zero.
    """
    covered, held_out, chosen, lags = found[0] > 0, found[2], found[3:5].round(), found[5:]
    reach = FIELD.support_cells
    cells = np.pad(np.array([held_out * covered, covered, *lags], np.float32), ((0, 0), (reach, reach), (reach, reach)))
    tolerances = FIELD.agreement[0] + FIELD.agreement[1] * np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1])
    total, count = agreeing_sums(cells, chosen.astype(np.float32), tolerances)
    return total / np.sqrt(np.maximum(count, 4 * reach))


def correlation_scores(overlay: Overlay, field: Field, window: Window, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's z-score at each lag (rows, cols, lags²), and the share of it that both images cover at lag zero.

    Squared gradient directions always count. Where contrast keeps its sign, the plain ones do too.
    """
    template = overlay.template_features(window, FIELD.search_blur)
    reference = overlay.reference_features(grown(window, reach), FIELD.search_blur, field)
    both = template[0] + reference[0, reach:-reach, reach:-reach]
    overlap = valid_shares(both, CELL).astype(float)
    covered = _covered_zones(reference, reach)[: len(overlap), : overlap.shape[1]]
    pairs = [(squared(template), squared(reference))]
    if (sign := overlay.pair.comparison.powers[1]) != 2:  # the two errors are nearly independent
        pairs.append((template * sign, reference))
    scores, *others = (_standardised(correlation_volume(*pair, CELL), covered, len(pairs) ** -0.5) for pair in pairs)
    for other in others:
        scores += other
    return scores, overlap


def _covered_zones(reference: np.ndarray, reach: int) -> np.ndarray:
    """The share of each cell's zone that the reference covers. Its other lags are zero, and say nothing of chance."""
    valid = np.isfinite(reference[0, ::2, ::2]).astype(np.float32)  # every other pixel suffices
    width = reach + CELL // 2
    centres = slice(width // 2, None, CELL // 2)
    return ndimage.uniform_filter(valid, width)[centres, centres]


def _standardised(volume: np.ndarray, covered: np.ndarray, weight: float) -> np.ndarray:
    """(rows, cols, lags²): z-scores times the `weight`, in the place of the `volume`."""
    scores = volume.reshape(*volume.shape[:2], -1)
    count = scores.shape[-1]
    scores -= np.einsum("rcl->rc", scores)[..., None] / np.float32(count)
    spread = np.sqrt(np.einsum("rcl,rcl->rc", scores, scores) / count / np.maximum(covered, 0.05))
    if (live := spread > 0).any():
        scores *= (weight / np.hypot(spread, FIELD.softening * quantile(spread[live], 0.5)))[..., None]
    return scores


def aggregated(scores: np.ndarray, step: float = FIELD.step_penalty, jump: float = FIELD.jump_penalty) -> np.ndarray:
    """Scores (rows, cols, lags²) summed along the best paths: along the rows, and those sums along the columns."""
    lags = math.isqrt(scores.shape[-1])
    return aggregate_lines(aggregate_lines(scores, lags, step, jump, False), lags, 3 * step, 3 * jump, True)


def at_lags(volume: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(rows, cols): each cell's value at a flattened lag of its own."""
    count = volume.shape[-1]
    firsts = np.arange(0, volume.size, count).reshape(lags.shape)
    return volume.take(firsts + np.clip(lags, 0, count - 1)).astype(float)
