"""Locally linear transforming (Ma et al., the paper's reference 23), in its affine form."""

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 15
_STIFFNESS = 1000.0


def llt_inliers(points: np.ndarray, targets: np.ndarray, max_shift: float) -> np.ndarray:
    """EM over Gaussian inliers and outliers uniform in the zone, with each point tied to its neighbours' linear mix."""
    if len(points) < 5:
        return np.zeros(len(points), bool)
    x, y = ((each - each.mean(axis=0)) / np.sqrt(each.var(axis=0).sum() + 1e-12) for each in (points, targets))
    unexplained, zone = _unexplained(x), np.pi * max_shift**2 / (targets.var(axis=0).sum() + 1e-12)
    linear, shift, share, variance = np.eye(2), np.zeros(2), 0.5, float(np.mean((y - x) ** 2)) + 1e-12
    for _ in range(200):
        density = share * np.exp(-np.sum((y - x @ linear - shift) ** 2, axis=1) / (2 * variance))
        weight = np.maximum(density / (density + 2 * np.pi * variance * (1 - share) / zone), 1e-12)
        mean_x, mean_y = weight @ x / weight.sum(), weight @ y / weight.sum()
        weighted = (x - mean_x).T * weight
        constraint = 2 * _STIFFNESS * variance * (unexplained.T * weight) @ unexplained
        linear = np.linalg.lstsq(weighted @ (x - mean_x) + constraint, weighted @ (y - mean_y))[0]
        shift = mean_y - mean_x @ linear
        variance = max(float(weight @ np.sum((y - x @ linear - shift) ** 2, axis=1) / (2 * weight.sum())), 1e-12)
        share = float(np.clip(np.mean(weight > 0.5), 0.05, 0.95))
    return weight > 0.5


def _unexplained(x: np.ndarray) -> np.ndarray:
    """(I − W)·x, for the weights W that best rebuild each point from its neighbours."""
    count = min(_NEIGHBOURS, len(x) - 1)
    arms = x[KDTree(x).query(x, count + 1)[1][:, 1:]] - x[:, None]
    gram = arms @ arms.transpose(0, 2, 1)
    gram += np.eye(count) * (1e-3 * np.trace(gram, axis1=1, axis2=2) + 1e-12)[:, None, None]
    weights = np.linalg.solve(gram, np.ones(count))
    return -np.einsum("nk,nka->na", weights / weights.sum(axis=1, keepdims=True), arms)
