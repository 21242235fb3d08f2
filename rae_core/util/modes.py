"""The modes of a cloud of displacements."""

import numpy as np
from scipy.spatial import KDTree

_STEPS = 5
_NEAR = 1.25  # times the radius


def densest(points: np.ndarray, radius: float, most: int) -> list[np.ndarray]:
    """Up to `most` modes (2,) of points (n, 2), the most crowded first, by mean shift within `radius`.

    Each starts from the most crowded point that is not yet near a mode. Modes within the radius are one.
    """
    crowd = KDTree(points).query_ball_point(points, radius, return_length=True)
    modes: list[np.ndarray] = []
    while crowd.any() and len(modes) < most:
        mode = first = points[np.argmax(crowd)]
        for _ in range(_STEPS):
            mode = points[np.linalg.norm(points - mode, axis=1) <= radius].mean(axis=0)
        if all(np.linalg.norm(mode - other) > radius for other in modes):
            modes.append(mode)
        for centre in (first, mode):
            crowd[np.linalg.norm(points - centre, axis=1) <= _NEAR * radius] = 0
    return modes
