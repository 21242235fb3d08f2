"""The variance that a place owes to its surroundings: a step nearby, or motion around ground that matches nowhere."""

import numpy as np
from scipy import ndimage

from rae_core.matching.detail.constants import DETAIL


def step_doubt(displacement: np.ndarray, beyond_step: np.ndarray) -> np.ndarray:
    """(rows, cols), per axis: a cell beside a step may belong to its other side.

    `displacement` is (rows, cols, 2), and `beyond_step` marks the cells that left the pooled field. Among such steps,
    a slope of the field may well be a lower step that the pooled field has smoothed.
    """
    beside = np.minimum(4 * _tent_mean(beyond_step, DETAIL.step_width), 1)
    among = np.minimum(_tent_mean(beyond_step, DETAIL.gap_reach) / DETAIL.stepped_share, 1)
    return np.maximum(beside, DETAIL.smoothed_step * among) * _spread(displacement, DETAIL.step_width)


def gap_doubt(displacement: np.ndarray, own: np.ndarray) -> np.ndarray:
    """(rows, cols), per axis: a cell that its `own` pixels do not verify may move as any ground around it does.

    A shear margin or a blank roof may have any displacement of its neighbours. The inside of a wide gap may differ
    from the field by as much as verified ground further away does. So a cloud over rigid ground costs nothing, and
    the unmatched part of a glacier costs as much as the rest has moved.
    """
    unverified = 1 - own
    depth = np.clip(_tent_mean(unverified, DETAIL.gap_width) / DETAIL.deep_gap, 0, 1) ** 2
    from_afar = DETAIL.gap_share * depth * _spread(displacement, DETAIL.gap_reach, own)
    return unverified * (_spread(displacement, DETAIL.gap_width) + from_afar)


def hidden_doubt(displacement: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """(rows, cols), per axis: ground that bends may also ripple, up to what its own pixels leave `hidden`."""
    return np.minimum(hidden, _spread(displacement, 2 * DETAIL.gap_width - 1))


def _tent_mean(values: np.ndarray, width: int) -> np.ndarray:
    return ndimage.uniform_filter(ndimage.uniform_filter(values.astype(np.float32, copy=False), width), width)


def _spread(displacement: np.ndarray, width: int, weight: np.ndarray | None = None) -> np.ndarray:
    """The mean square per axis of the difference between each cell's displacement and its neighbours'."""

    def around(values: np.ndarray) -> np.ndarray:
        return _tent_mean(values, width) if weight is None else _tent_mean(values * weight, width) / total

    total = 1.0 if weight is None else _tent_mean(weight, width) + np.float32(1e-6)
    across, down = displacement[..., 0], displacement[..., 1]
    square = across**2 + down**2
    return np.maximum(around(square) - 2 * (across * around(across) + down * around(down)) + square, 0) / 2
