"""Kernels that turn a patch into the features that `SimilarityMeasure` names. NaN marks invalid ones."""

import math

import numpy as np

from rae_core.util.jit import kernel, subroutine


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
def _convolve(values: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray) -> None:
    """Seven taps, `stride` apart, along a flattened patch."""
    count = len(values) - 6 * stride
    a, b, c, d = values[0:], values[stride:], values[2 * stride :], values[3 * stride :]
    e, f, g = values[4 * stride :], values[5 * stride :], values[6 * stride :]
    t0, t1, t2, t3, t4, t5, t6 = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6]
    for n in range(count):
        out[n] = t0 * a[n] + t1 * b[n] + t2 * c[n] + t3 * d[n] + t4 * e[n] + t5 * f[n] + t6 * g[n]


@kernel
def gradient_features(patch: np.ndarray, filters: np.ndarray, power: int) -> np.ndarray:
    """Features (channels, rows, cols) of a rendered patch, less `SimilarityMeasure.margin` at each side."""
    rows, cols = patch.shape
    flat = patch.ravel()
    level, count = 0.0, 0
    for n in range(0, len(flat), 7):
        if flat[n] == flat[n]:
            level, count = level + flat[n], count + 1
    centred = np.empty(len(flat), np.float32)  # float32 sums need values near zero
    mean = np.float32(level / max(count, 1))
    for n in range(len(flat)):
        centred[n] = flat[n] - mean
    if power == 0:
        return centred.reshape(1, rows, cols)

    half, by_col, by_row = np.zeros_like(centred), np.zeros_like(centred), np.zeros_like(centred)
    _convolve(centred, filters[1], 1, half)
    _convolve(half, filters[0], cols, by_col)
    _convolve(centred, filters[0], 1, half)
    _convolve(half, filters[1], cols, by_row)

    # ε is the squared mean of √|g|: close to the median, without a sort.
    roots, count = 0.0, 0
    for row in range(0, rows - 6, 2):
        for n in range(row * cols, row * cols + cols - 6, 2):
            energy = by_col[n] * by_col[n] + by_row[n] * by_row[n]
            if energy == energy:
                roots, count = roots + math.sqrt(math.sqrt(energy)), count + 1
    softening = np.float32((roots / max(count, 1)) ** 4 + 1e-30)

    features = np.empty((2, rows - 6, cols - 6), np.float32)
    for row in range(rows - 6):
        xs, ys, real, imaginary = (
            by_col[row * cols :],
            by_row[row * cols :],
            features[0, row],
            features[1, row],
        )
        if power == 2:
            for col in range(cols - 6):
                x, y = xs[col], ys[col]
                scale = np.float32(1) / (x * x + y * y + softening)
                real[col], imaginary[col] = (x * x - y * y) * scale, (x + x) * y * scale
        else:
            for col in range(cols - 6):
                x, y = xs[col], ys[col]
                scale = np.float32(power) / np.sqrt(x * x + y * y + softening)
                real[col], imaginary[col] = x * scale, y * scale
    return features
