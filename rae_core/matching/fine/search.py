"""The search of cells of 2 × 2 pixels, each within a few lags of a guess of its own."""

import math

import numpy as np
from scipy import ndimage

from rae_core.imaging.sliding import zero_filled
from rae_core.matching.fine.constants import FINE
from rae_core.matching.fine.sums import FINE_CELL, Layers
from rae_core.matching.semi_global import add_paths, best_lags, score_volume

_WINDOW = 4  # pixels a side that score one cell
_BLANK = 0.7  # the energy given to invalid features, so that a lag off the image scores as chance does


def search(layers: Layers, guess: np.ndarray, typical: float) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's lag (rows, cols, 2) near its `guess`, and the variance (rows, cols) that rival lags give it.

    A score is f·g − g² / 2, which orders the lags as their squared residuals do. Its weight against the penalties
    grows with the `typical` correlation, so that the paths smooth little between alike images and much between others.
    """
    k, count = min(typical, FINE.most_correlation), FINE.lags
    template = np.concatenate([zero_filled(layers.template), np.isfinite(layers.template[:1])], dtype=np.float32)
    template = np.pad(template, ((0, 0), (1, 1), (1, 1))) * np.float32(math.sqrt(k / (1 - k**2)) / _WINDOW**2)
    energy = np.nan_to_num(np.einsum("cij,cij->ij", layers.reference, layers.reference), nan=_BLANK)
    reference = zero_filled(np.concatenate([layers.reference, -energy[None] / 2]))

    places = FINE_CELL * np.moveaxis(np.indices(guess.shape[:2])[::-1], 0, -1) + layers.margin - 1
    first = np.floor(guess).astype(np.int64) + 1 - count // 2
    corners = np.clip(places + first, 0, np.array(energy.shape[::-1]) - count - _WINDOW)
    first = np.ascontiguousarray(corners - places)
    scores = score_volume(template, FINE_CELL, _WINDOW, reference, np.ascontiguousarray(corners), count)
    total = 2 * scores
    for vertical in (False, True):
        add_paths(scores, first, FINE.step_penalty, FINE.jump_penalty, vertical, total)
    found, ambiguity = best_lags(total, FINE.temperature)
    return ndimage.median_filter((found + first).astype(np.float32), (3, 3, 1)), ambiguity
