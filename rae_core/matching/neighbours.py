"""Sums over the cells around each one that have moved with it."""

import numpy as np

from rae_core.util.jit import kernel
from rae_core.util.lanes import WIDE, if_less, load_wide, multiply_add, spread_wide, store, store_first


def among_alike(sums: np.ndarray, lags: np.ndarray, radius: int, tolerance: float) -> np.ndarray:
    """`sums` (n, rows, cols) under a tent of unit area, of the cells whose lag is within `tolerance` of the middle's.

    `lags` are (rows, cols, 2), and the tent reaches `radius` cells each way.
    """
    layers, rows, cols = sums.shape
    padded = np.zeros((2 + layers, rows + 2 * radius, cols + 2 * radius + WIDE), np.float32)
    inner = padded[:, radius : radius + rows, radius : radius + cols]
    inner[:2], inner[2:] = np.moveaxis(lags, -1, 0), sums
    out = np.empty(sums.shape, np.float32)
    _among_alike(padded, radius, tolerance**2, out)
    return out


@kernel
def _among_alike(padded: np.ndarray, radius: int, tolerance: float, out: np.ndarray) -> None:
    """`padded` holds the two layers of the lags, and then the sums. The `tolerance` is squared."""
    (layers, rows, cols), (_, high, wide), side = out.shape, padded.shape, 2 * radius + 1
    offsets, tent = np.empty(side**2, np.int64), np.empty(side**2, np.float32)
    for tap in range(side**2):
        down, across = divmod(tap, side)
        offsets[tap] = down * wide + across
        tent[tap] = (radius + 1 - abs(down - radius)) * (radius + 1 - abs(across - radius)) / (radius + 1) ** 4
    alike, plane = np.empty(side**2 * WIDE, np.float32), high * wide
    for row in range(rows):
        for col in range(0, cols, WIDE):
            corner = row * wide + col
            middle = corner + radius * (wide + 1)
            x, y = load_wide(padded, middle), load_wide(padded, plane + middle)
            for tap in range(side**2):
                at = corner + offsets[tap]
                dx, dy = load_wide(padded, at) - x, load_wide(padded, plane + at) - y
                store(alike, tap * WIDE, if_less(dx * dx + dy * dy, tolerance, tent[tap], 0.0))
            for layer in range(layers):
                first, sums = (2 + layer) * plane + corner, spread_wide(0.0)
                for tap in range(side**2):
                    sums = multiply_add(load_wide(alike, tap * WIDE), load_wide(padded, first + offsets[tap]), sums)
                store_first(out, (layer * rows + row) * cols + col, sums, cols - col)
