"""The wide search: every cell correlated at every lag, and the lags chosen by semi-global matching."""

import math
from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import Window, grown
from rae_core.model.field import Field
from rae_core.stages.field.constants import FIELD
from rae_core.stages.field.evidence import Evidence
from rae_core.stages.field.kernels import aggregate_lines, correlation_volume, squared
from rae_core.stages.field.overlay import CELL, Overlay
from rae_core.stages.field.splines import local_mean
from rae_core.util.robust import robust_spread


def search(overlay: Overlay, field: Field, window: Window, reach: int) -> Evidence:
    """Within `reach` lags of the `field`, in a window of whole cells."""
    scores, overlap = correlation_scores(overlay, field, window, reach)
    total, lags = aggregated(scores), 2 * reach + 1
    best = total.argmax(axis=-1)
    step = np.array([best % lags, best // lags], float) - reach
    within = np.abs(step).max(axis=0) < reach  # a best lag on the zone's edge is no peak
    for axis, stride in enumerate((1, lags)):
        low, top, high = (at_lags(total, best + offset) for offset in (-stride, 0, stride))
        step[axis] += within * (high - low) / np.maximum(2 * (2 * top - low - high), 1e-6)

    score = at_lags(scores, best) * within
    support = local_mean(np.minimum(score, 4.0)[None], np.ones(score.shape), 4)[0]
    confirmed = np.clip(2 * (support - FIELD.chance_score), 0, 1) * (overlap > 0)
    weight = confirmed * np.clip(score / 2, 0, 1) / FIELD.search_error**2
    cells = np.array([weight, np.zeros_like(weight), weight, *(weight * step)])
    return replace(Evidence.none(*score.shape), cells=cells, overlap=overlap, confirmed=confirmed)


def correlation_scores(overlay: Overlay, field: Field, window: Window, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's z-score at each lag (rows, cols, lags²), and the share of it that both images cover at lag zero."""
    template = overlay.template_features(window, FIELD.search_blur)
    reference = overlay.reference_features(grown(window, reach), FIELD.search_blur, field)
    both = np.isfinite(template[0] + reference[0, reach:-reach, reach:-reach])
    overlap = both.reshape(len(both) // CELL, CELL, -1, CELL).mean(axis=(1, 3))
    template, reference = np.nan_to_num(template, copy=False), np.nan_to_num(reference, copy=False)
    power = overlay.pair.comparison.powers[1]
    template, reference = (squared(template), squared(reference)) if power == 2 else (template * power, reference)
    scores = correlation_volume(template, reference, CELL).reshape(*overlap.shape, -1)

    scores -= scores.mean(axis=-1, keepdims=True)
    spread = np.sqrt(np.einsum("rcl,rcl->rc", scores, scores) / scores.shape[-1])
    if (live := spread > 0).any():
        scores /= np.hypot(spread, 0.5 * np.median(spread[live]))[..., None]  # faint cells stay faint
        scores /= max(robust_spread(scores[live][:: 1 + live.sum() // 100].ravel()), 0.1)
    return scores, overlap


def aggregated(scores: np.ndarray, step: float = FIELD.step_penalty, jump: float = FIELD.jump_penalty) -> np.ndarray:
    """Scores (rows, cols, lags²) summed along the best paths: along the rows, and those sums along the columns."""
    lags = math.isqrt(scores.shape[-1])
    return aggregate_lines(aggregate_lines(scores, lags, step, jump, False), lags, 3 * step, 3 * jump, True)


def at_lags(volume: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """(rows, cols): each cell's value at a flattened lag of its own."""
    return np.take_along_axis(volume, np.clip(lags, 0, volume.shape[-1] - 1)[..., None], -1)[..., 0].astype(float)
