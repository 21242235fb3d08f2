"""The variance that a place owes to its surroundings: a step nearby, or motion around ground that matches nowhere."""

import numpy as np
from scipy import ndimage

from rae_core.matching.detail.constants import DETAIL


def step_doubt(displacement: np.ndarray, beyond_step: np.ndarray) -> np.ndarray:
    """(rows, cols), per axis: a cell beside a step may belong to its other side.

    `displacement` is (rows, cols, 2), and `beyond_step` marks the cells that left the pooled field.
    """
    near = np.minimum(4 * _tent_mean(beyond_step, DETAIL.step_width), 1)
    return near * _spread(displacement, DETAIL.step_width)


def gap_doubt(displacement: np.ndarray, own: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """(rows, cols), per axis: a cell that its `own` pixels do not verify may move as any ground around it does.

    A shear margin or a blank roof may have any displacement of its neighbours. A wider gap may also hold as much
    as the `motion` (rows, cols), in pixels, that was measured where the pooled field failed further away. So a cloud
    over rigid ground costs nothing, and the unmatched parts of a glacier cost as much as the rest has moved.
    """
    unverified = 1 - own
    moving = own * (motion > 0)
    unexplained = unverified + moving
    measured = _tent_mean(moving * motion**2 / 2, DETAIL.gap_reach) / (_tent_mean(unexplained, DETAIL.gap_reach) + 0.02)
    from_afar = DETAIL.gap_share * _tent_mean(unexplained, DETAIL.gap_width) * measured
    return unverified * (_spread(displacement, DETAIL.gap_width) + np.maximum(from_afar, 0))


def hidden_doubt(displacement: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """(rows, cols), per axis: ground that bends may also ripple, up to what its own pixels leave `hidden`."""
    return np.minimum(hidden, _spread(displacement, 2 * DETAIL.gap_width - 1))


def _tent_mean(values: np.ndarray, width: int) -> np.ndarray:
    return ndimage.uniform_filter(ndimage.uniform_filter(values.astype(np.float32, copy=False), width), width)


def _spread(displacement: np.ndarray, width: int) -> np.ndarray:
    """The mean square per axis of the difference between each cell's displacement and its neighbours'."""
    total = np.zeros(displacement.shape[:2], np.float32)
    for axis in range(2):
        own = displacement[..., axis]
        total += _tent_mean(own**2, width) - 2 * own * _tent_mean(own, width) + own**2
    return np.maximum(total / 2, 0)
