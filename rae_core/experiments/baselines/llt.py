"""Locally linear transforming (Ma et al., the paper's reference 23), in its affine form."""

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 15
_STIFFNESS = 1000.0
_CROWD = 5.0  # pixels within which two displacements agree


def llt_inliers(points: np.ndarray, targets: np.ndarray, max_shift: float) -> np.ndarray:
    """EM over Gaussian inliers and outliers uniform in the zone, with each point tied to its neighbours' linear mix.

    From the identity, one wide Gaussian may swallow the whole zone. So EM also starts at the commonest
    displacement, and the likelier run wins.
    """
    if len(points) < 5:
        return np.zeros(len(points), bool)
    centre, unit = points.mean(axis=0), float(np.sqrt(points.var(axis=0).sum() + 1e-12))
    x, y = (points - centre) / unit, (targets - centre) / unit
    moves, crowd = y - x, _CROWD / unit
    commonest = moves[np.argmax(KDTree(moves).query_ball_point(moves, crowd, return_length=True))]
    starts = (np.zeros(2), float(np.mean(moves**2)) + 1e-12), (commonest, crowd**2)
    runs = [_run(x, y, np.pi * (max_shift / unit) ** 2, *start) for start in starts]
    return max(runs, key=lambda run: run[0])[1] > 0.5


def _run(x: np.ndarray, y: np.ndarray, zone: float, shift: np.ndarray, variance: float) -> tuple[float, np.ndarray]:
    """The log likelihood, and each match's probability of being an inlier."""
    unexplained, linear, share = _unexplained(x), np.eye(2), 0.5
    for _ in range(200):
        squares = np.sum((y - x @ linear - shift) ** 2, axis=1)
        inlying = share * np.exp(-squares / (2 * variance)) / (2 * np.pi * variance)
        density = inlying + (1 - share) / zone
        weight = np.maximum(inlying / density, 1e-12)
        mean_x, mean_y = weight @ x / weight.sum(), weight @ y / weight.sum()
        weighted = (x - mean_x).T * weight
        constraint = 2 * _STIFFNESS * variance * (unexplained.T * weight) @ unexplained
        linear = np.linalg.lstsq(weighted @ (x - mean_x) + constraint, weighted @ (y - mean_y))[0]
        shift = mean_y - mean_x @ linear
        variance = max(float(weight @ np.sum((y - x @ linear - shift) ** 2, axis=1) / (2 * weight.sum())), 1e-12)
        share = float(np.clip(np.mean(weight > 0.5), 0.05, 0.95))
    return float(np.log(density).sum()), weight


def _unexplained(x: np.ndarray) -> np.ndarray:
    """(I − W)·x, for the weights W that best rebuild each point from its neighbours."""
    count = min(_NEIGHBOURS, len(x) - 1)
    arms = x[KDTree(x).query(x, count + 1)[1][:, 1:]] - x[:, None]
    gram = arms @ arms.transpose(0, 2, 1)
    gram += np.eye(count) * (1e-3 * np.trace(gram, axis1=1, axis2=2) + 1e-12)[:, None, None]
    weights = np.linalg.solve(gram, np.ones(count))
    return -np.einsum("nk,nka->na", weights / weights.sum(axis=1, keepdims=True), arms)
