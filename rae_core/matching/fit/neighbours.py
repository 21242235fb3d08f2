"""The median displacement of groups of neighbouring matches."""

import math

import numpy as np

from rae_core.util.robust import MEDIAN_DISTANCE


def shared_displacement(around: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The length of the median of each group of residuals (n, count, 2), and its standard error per axis."""
    middle = np.median(around, axis=1)
    distance = np.median(np.linalg.norm(around - middle[:, None], axis=-1), axis=1)
    # A median's error is 1.25 times that of a mean.
    return np.linalg.norm(middle, axis=1), distance * 1.25 / MEDIAN_DISTANCE / math.sqrt(around.shape[1])
