"""Bilinear interpolation of values on a lattice, in plain NumPy so that reading a result compiles nothing."""

import numpy as np


def bilinear(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`values` (rows, cols, ...) at `positions` (..., 2), given as fractional (col, row) indices.

    Beyond the lattice the edge's values hold. A NaN position takes those of the first node.
    """
    (rows, cols), extra = values.shape[:2], (..., *[None] * (values.ndim - 2))
    x, y = (np.fmin(np.fmax(positions[..., axis], 0), side - 1) for axis, side in enumerate((cols, rows)))
    left, top = x.astype(int), y.astype(int)
    first, right, below = top * cols + left, left < cols - 1, (top < rows - 1) * cols
    across, down, nodes = (x - left)[extra], (y - top)[extra], values.reshape(rows * cols, *values.shape[2:])
    upper, lower = (
        nodes.take(index, axis=0) * (1 - across) + nodes.take(index + right, axis=0) * across
        for index in (first, first + below)
    )
    return upper * (1 - down) + lower * down
