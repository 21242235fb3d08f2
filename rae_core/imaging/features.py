"""Kernels that turn a patch into the features that `SimilarityMeasure` names. NaN marks invalid ones."""

import numpy as np

from rae_core.util.jit import kernel, subroutine
from rae_core.util.lanes import WIDE, if_number, load_wide, multiply_add, root, spread_wide, store, store_first


@kernel
def shade(patch: np.ndarray, filters: np.ndarray) -> None:
    """Replace heights by their shading, in place, if `filters` has a light."""
    across, down, plain = filters[2, 0], filters[2, 1], filters[2, 2]
    if across == 0 and down == 0 and plain == 0:
        return
    heights = patch.copy()
    rows, cols = patch.shape
    for row in range(rows):
        above, below = max(row - 1, 0), min(row + 1, rows - 1)
        for col in range(cols):
            left, right = max(col - 1, 0), min(col + 1, cols - 1)
            by_col = (heights[row, right] - heights[row, left]) / (right - left)
            by_row = (heights[below, col] - heights[above, col]) / (below - above)
            patch[row, col] = across * by_col + down * by_row + plain * heights[row, col]


@subroutine
def _convolve(values: np.ndarray, taps: np.ndarray, stride: int, count: int, out: np.ndarray) -> None:
    """Seven taps, `stride` apart, at the first `count` places of a flattened patch, and up to `WIDE` more."""
    t0, t1, t2, t3, t4, t5, t6 = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6]
    for n in range(0, count, WIDE):
        even = multiply_add(t2, load_wide(values, n + 2 * stride), t0 * load_wide(values, n))
        odd = multiply_add(t3, load_wide(values, n + 3 * stride), t1 * load_wide(values, n + stride))
        even = multiply_add(t4, load_wide(values, n + 4 * stride), even)
        odd = multiply_add(t5, load_wide(values, n + 5 * stride), odd)
        store(out, n, multiply_add(t6, load_wide(values, n + 6 * stride), even) + odd)


@subroutine
def _softening(by_col: np.ndarray, by_row: np.ndarray, rows: int, cols: int, scratch: np.ndarray) -> float:
    """ε² of flattened gradients. ε is the squared mean of √|g| in every other pixel: near the median, with no sort."""
    roots = count = 0.0
    for left in range(0, cols - 6, WIDE):
        sums = counts = spread_wide(0.0)
        for row in range(0, rows - 6, 2):
            x, y = load_wide(by_col, row * cols + left), load_wide(by_row, row * cols + left)
            size = root(root(x * x + y * y))
            sums, counts = sums + if_number(size, size), counts + if_number(size, 1.0)
        store(scratch, 0, sums)
        store(scratch, WIDE, counts)
        for n in range(0, min(WIDE, cols - 6 - left), 2):
            roots, count = roots + scratch[n], count + scratch[WIDE + n]
    return (roots / max(count, 1)) ** 4 + 1e-30


@kernel
def gradient_features(patch: np.ndarray, filters: np.ndarray, power: int) -> np.ndarray:
    """Features (channels, rows, cols) of a rendered patch, less `SimilarityMeasure.margin` at each side."""
    rows, cols = patch.shape
    flat = patch.ravel()
    level, count = 0.0, 0
    for n in range(0, len(flat), 7):
        if flat[n] == flat[n]:
            level, count = level + flat[n], count + 1
    work = np.empty((4, len(flat) + 3 * WIDE), np.float32)  # lanes run past the end, and what they find is dropped
    centred, half, by_col, by_row = work[0], work[1], work[2], work[3]
    mean = np.float32(level / max(count, 1))  # float32 sums need values near zero
    for n in range(len(flat)):
        centred[n] = flat[n] - mean
    if power == 0:
        return centred[: len(flat)].reshape(1, rows, cols)

    _convolve(centred, filters[1], 1, rows * cols, half)
    _convolve(half, filters[0], cols, (rows - 6) * cols, by_col)
    _convolve(centred, filters[0], 1, rows * cols, half)
    _convolve(half, filters[1], cols, (rows - 6) * cols, by_row)
    softening = np.float32(_softening(by_col, by_row, rows, cols, half))

    features = np.empty((2, rows - 6, cols - 6), np.float32)
    for row in range(rows - 6):
        for col in range(0, cols - 6, WIDE):
            x, y = load_wide(by_col, row * cols + col), load_wide(by_row, row * cols + col)
            energy = x * x + y * y + softening
            if power == 2:
                real, imaginary, scale = x * x - y * y, (x + x) * y, 1.0 / energy
            else:
                real, imaginary, scale = x, y, power / root(energy)
            store_first(features, row * (cols - 6) + col, real * scale, cols - 6 - col)
            store_first(features, (rows - 6 + row) * (cols - 6) + col, imaginary * scale, cols - 6 - col)
    return features
