"""Bilinear interpolation of values on a lattice, in plain NumPy so that reading a result compiles nothing."""

import numpy as np


def bilinear(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """`values` (rows, cols, ...) at `positions` (..., 2), given as fractional (col, row) indices.

    Beyond the lattice the edge's values hold. A NaN position takes those of the first node.
    """
    last = np.array(values.shape[1::-1]) - 1
    positions = np.clip(np.nan_to_num(positions), 0, last)
    first = positions.astype(int)
    (left, top), (right, bottom) = np.moveaxis(first, -1, 0), np.moveaxis(np.minimum(first + 1, last), -1, 0)
    across, down = np.moveaxis(positions - first, -1, 0)[(..., *[None] * (values.ndim - 2))]
    upper = values[top, left] * (1 - across) + values[top, right] * across
    lower = values[bottom, left] * (1 - across) + values[bottom, right] * across
    return upper * (1 - down) + lower * down
