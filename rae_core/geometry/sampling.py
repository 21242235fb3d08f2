"""Tiling an image, and stratified orders of its tiles."""

import math

import numpy as np

from rae_core.geometry.grid import Shape, mesh

_STRATA = 64


def tiling(shape: Shape, size: int, thinning: int = 1) -> np.ndarray:
    """(n, 2) centres of the central pixels of non-overlapping fragments; every `thinning`-th per axis."""
    starts = [(side % size) // 2 + np.arange(side // size)[thinning // 2 :: thinning] * size for side in shape]
    return mesh(starts[1], starts[0]).reshape(-1, 2) + size // 2 + 0.5


def spread_order(points: np.ndarray, usable: np.ndarray, seed: int) -> np.ndarray:
    """Indices of the usable points (n, 2), shuffled so that every prefix is spread over the image."""
    if not usable.any():
        return np.zeros(0, int)
    shuffled = np.random.default_rng(seed).permutation(len(points))
    shuffled = shuffled[usable[shuffled]]
    cell = math.sqrt(np.prod(np.ptp(points, axis=0) + 1) / _STRATA)
    strata = (points[shuffled] // cell) @ [1, 2**20]
    by_stratum = np.argsort(strata, kind="stable")
    _, starts, counts = np.unique(strata[by_stratum], return_index=True, return_counts=True)
    rank = np.empty(len(shuffled))
    rank[by_stratum] = np.arange(len(shuffled)) - np.repeat(starts, counts)
    return shuffled[np.argsort(rank, kind="stable")]


def ticks(limit: float, step: float) -> np.ndarray:
    """The centres of the fewest equal spans no wider than `step` that cover ±`limit`, zero among them."""
    count = math.ceil(2 * limit / step) // 2 * 2 + 1
    return (np.arange(count) - count // 2) * 2 * limit / count
