"""Whether two images show the same ground, if it may lie anywhere near a model."""

import numpy as np

from rae_core.geometry.grid import whole
from rae_core.matching.dense.overlay import CELL, Overlay
from rae_core.matching.dense.passes import overlap_bound, survey_passes
from rae_core.matching.dense.search import aggregated, correlation_scores
from rae_core.matching.fragments.cutting import ImagePair
from rae_core.model.field import Field
from rae_core.util.robust import robust_spread

_REACH, _OFFSETS, _SAME_PEAK = 20, 12, 4  # lags


def held_out_score(pair: ImagePair) -> tuple[float, float]:
    """The z-score of the best field's correlation on cells that did not choose it, and its lead over any other.

    The cells form a checkerboard. Each colour chooses lags by semi-global matching, and the other is summed at
    those lags, and at every offset from them. The offsets give the level of chance, and any repetition.
    """
    overlay = Overlay(pair).coarser(survey_passes(overlap_bound(pair.reference.shape, pair.template.shape))[-1].factor)
    rows, cols = overlay.cells
    rigid = Field.zero(pair.template.shape, overlay.spacing)
    scores = correlation_scores(overlay, rigid, whole((rows * CELL, cols * CELL)), _REACH)[0]
    scores, lags, offsets = np.clip(scores, -4, 4), 2 * _REACH + 1, np.arange(-_OFFSETS, _OFFSETS + 1)
    black, total = np.indices((rows, cols)).sum(axis=0) % 2 == 0, np.zeros((len(offsets), len(offsets)))
    for colour in (black, ~black):
        down, across = np.divmod(aggregated(scores * ~colour[..., None]).argmax(axis=-1)[colour], lags)
        cells = np.arange(len(down))[:, None, None]
        down, across = (down[:, None, None] + offsets[:, None]) % lags, (across[:, None, None] + offsets) % lags
        total += scores[colour][cells, down * lags + across].sum(axis=0)
    others = total[np.hypot(*np.meshgrid(offsets, offsets)) > _SAME_PEAK]
    spread = max(robust_spread(others), np.sqrt(np.count_nonzero(scores.any(axis=-1))), 1.0)
    peak = total[_OFFSETS, _OFFSETS]
    return float((peak - np.median(others)) / spread), float((peak - others.max()) / spread)
