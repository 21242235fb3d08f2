"""The median displacement of groups of neighbouring matches."""

import math

import numpy as np

from rae_core.util.robust import MEDIAN_DISTANCE, row_medians


def shared_displacement(around: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The length of the median of each group of residuals (n, count, 2), and its standard error per axis."""
    middle = row_medians(np.swapaxes(around, 1, 2))
    distance = row_medians(np.hypot(around[..., 0] - middle[:, :1], around[..., 1] - middle[:, 1:]))
    # A median's error is 1.25 times that of a mean.
    return np.linalg.norm(middle, axis=1), distance * 1.25 / MEDIAN_DISTANCE / math.sqrt(around.shape[1])
