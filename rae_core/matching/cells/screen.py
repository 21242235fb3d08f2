"""A cheap look at every cell, for those that match elsewhere than the field says, or not at all."""

from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry.grid import Window
from rae_core.imaging.filters import local_mean, tent
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.cells.search import at_lags, correlation_scores, highest_lags
from rae_core.matching.measurements import Measurements
from rae_core.matching.neighbours import among_alike
from rae_core.matching.overlay import Overlay
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.util.robust import quantile


@dataclass(frozen=True)
class CellScreen:
    """A search without semi-global matching, which would smooth a small landslide away.

    Only cells whose best lag beats both chance and the field have any information: the mean z-score by which they and
    their agreeing neighbours do. A cell is confirmed unless the scores around it are far below the tile's.
    """

    factor: int

    def nothing(self, window: Window) -> Measurements:
        return Measurements.none(window, is_search=True)

    def measure(self, pair: Pair, alignment: Alignment, window: Window) -> Measurements:
        reach = CELLS.near_lags
        volume, overlap = correlation_scores(Overlay(pair, alignment, self.factor), window, reach)
        if not (covered := overlap > CELLS.least_overlap).any():
            return self.nothing(window)
        present, blocks = volume[..., reach, reach], volume.copy()
        blocks[:-1] += volume[1:]
        blocks[:, :-1] += blocks[:, 1:]
        blocks /= 2  # z-scores of 2 × 2 cells, which show fainter ground
        (lag, gain), (block_lag, block_gain) = _elsewhere(volume), _elsewhere(blocks)
        lag, weight = np.where(gain > block_gain, lag, block_lag), np.maximum(gain, block_gain) * covered
        typical = quantile(present[covered], 0.5)
        confirmed = (
            covered
            & (local_mean(present, covered, tent(1)) > min(typical / 2, typical - 1))
            & (weight < CELLS.screened_gain)
        )
        cells = np.array([weight, np.zeros_like(weight), weight, *(weight * lag)])
        return replace(self.nothing(window), cells=cells, overlap=overlap, confirmed=confirmed.astype(np.float32))


def _elsewhere(volume: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's best lag (2, rows, cols), and its information (rows, cols)."""
    best, reach = highest_lags(volume), volume.shape[-1] // 2
    gain = np.maximum(at_lags(volume, best) - np.maximum(volume[..., reach, reach] + 1, CELLS.supporting_scores[0]), 0)
    return np.moveaxis(best - reach, -1, 0), among_alike(gain[None], best, 1, CELLS.same_peak / 2)[0] * (gain > 0)
