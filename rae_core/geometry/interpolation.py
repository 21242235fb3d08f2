"""Bilinear interpolation of values on a lattice, in plain NumPy so that reading a result compiles nothing."""

import numpy as np


def bilinear(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`values` (rows, cols, ...) at `positions` (..., 2), given as fractional (col, row) indices.

    Beyond the lattice the edge's values hold. A NaN position takes those of the first node.
    """
    return _bilinear(values, positions[..., 0], positions[..., 1])


def between_corners(values: np.ndarray, points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The same at `points` (..., 2) of an image of `shape`, which the nodes span from corner to corner."""
    rows, cols = values.shape[:2]
    return _bilinear(values, points[..., 0] / shape[1] * (cols - 1), points[..., 1] / shape[0] * (rows - 1))


def _bilinear(values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    (rows, cols), extra = values.shape[:2], (..., *[None] * (values.ndim - 2))
    if values.size < x.size and not values.any():
        return np.zeros(x.shape + values.shape[2:])
    x, y = np.fmin(np.fmax(x, 0), cols - 1), np.fmin(np.fmax(y, 0), rows - 1)
    left, top = x.astype(int), y.astype(int)
    first, right, below = top * cols + left, left < cols - 1, (top < rows - 1) * cols
    across, down, nodes = (x - left)[extra], (y - top)[extra], values.reshape(rows * cols, *values.shape[2:])
    upper, lower = (
        nodes.take(index, axis=0) * (1 - across) + nodes.take(index + right, axis=0) * across
        for index in (first, first + below)
    )
    return upper * (1 - down) + lower * down


def bilinear_on_mesh(values: np.ndarray, cols: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`bilinear` at every (col, row) of two axes, which is much faster. The result is (len(rows), len(cols), ...)."""
    rows = np.clip(rows, 0, len(values) - 1)
    top = int(rows.min())
    values = values[top : int(rows.max()) + 2]
    for axis, wanted in ((1, np.clip(cols, 0, values.shape[1] - 1)), (0, rows - top)):
        before = wanted.astype(int)
        past = (wanted - before).reshape(-1, *[1] * (values.ndim - 1 - axis))
        values = values.take(before, axis) * (1 - past) + values.take(before + 1, axis, mode="clip") * past
    return values
