"""Whether two images show the same ground, if it may lie anywhere near a model."""

from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import whole
from rae_core.matching.cells.search import aggregated, correlation_scores, highest_lags
from rae_core.matching.overlay import Overlay
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.passes.levels import survey_factors
from rae_core.util.robust import robust_spread

_REACH, _OFFSETS, _SAME_PEAK = 20, 12, 4  # lags


def held_out_score(pair: Pair, alignment: Alignment) -> tuple[float, float]:
    """The z-score of the best field's correlation on cells that did not choose it, and its lead over any other.

    The cells form a checkerboard. Each colour chooses lags by semi-global matching, and the other is summed at
    those lags, and at every offset from them. The offsets give the level of chance, and any repetition.
    """
    overlay = Overlay(pair, replace(alignment, estimate=None), survey_factors(pair.area)[-1])
    scores = correlation_scores(overlay, whole(overlay.shape), _REACH).volume.clip(-4, 4)
    black, offsets = np.indices(scores.shape[:2]).sum(axis=0) % 2 == 0, np.arange(-_OFFSETS, _OFFSETS + 1)
    total = np.zeros((len(offsets), len(offsets)))
    for colour in (black, ~black):
        chosen = highest_lags(aggregated(scores * ~colour[..., None, None]))[colour]
        across, down = (chosen.T[..., None] + offsets) % (2 * _REACH)
        total += scores[colour][np.arange(len(chosen))[:, None, None], down[..., None], across[:, None]].sum(axis=0)
    others = total[np.hypot(*np.meshgrid(offsets, offsets)) > _SAME_PEAK]
    spread = max(robust_spread(others), np.sqrt(np.count_nonzero(scores.any(axis=(2, 3)))), 1.0)
    peak = total[_OFFSETS, _OFFSETS]
    return float((peak - np.median(others)) / spread), float((peak - others.max()) / spread)
