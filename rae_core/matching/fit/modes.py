"""The modes of a cloud of displacements."""

import numpy as np
from scipy.spatial import KDTree

_STEPS = 5


def densest(points: np.ndarray, radius: float, most: int) -> list[np.ndarray]:
    """Up to `most` modes (2,) of points (n, 2), the most crowded first, by mean shift within `radius`.

    Each starts from the most crowded point that lies over twice the radius from all modes before it.
    """
    crowd = KDTree(points).query_ball_point(points, radius, return_length=True)
    modes: list[np.ndarray] = []
    while crowd.any() and len(modes) < most:
        mode = first = points[np.argmax(crowd)]
        for _ in range(_STEPS):
            mode = points[np.linalg.norm(points - mode, axis=1) <= radius].mean(axis=0)
        modes.append(mode)
        for centre in (first, mode):
            crowd[np.linalg.norm(points - centre, axis=1) <= 2 * radius] = 0
    return modes
