"""Pyramids of quadratic B-splines, and smoothing. Arrays are (layers, rows, cols)."""

import numpy as np

from rae_core.util.jit import kernel

Pyramid = list[np.ndarray]  # from the finest level to the coarsest


def pyramid(values: np.ndarray) -> Pyramid:
    """The values, and their sums under the splines of each coarser level: the transpose of `collapse`."""
    levels = [np.ascontiguousarray(values, float)]
    while max(levels[-1].shape[1:]) > 6:
        levels.append(reduce(levels[-1]))
    return levels


def collapse(levels: Pyramid) -> np.ndarray:
    """The sum of the splines of all levels, given their coefficients, on the finest grid."""
    total = levels[-1]
    for level in levels[-2::-1]:
        total = expand(total, level.shape[1], level.shape[2])
        total += level
    return total


def local_mean(values: np.ndarray, weight: np.ndarray, passes: int) -> np.ndarray:
    """The mean of `values` around each cell, weighted by `weight` (rows, cols); zero where that is."""
    return smoothed(np.ascontiguousarray(values * weight, float), passes) / (
        smoothed(np.ascontiguousarray(weight[None], float), passes) + 1e-12
    )


@kernel
def expand(coarse: np.ndarray, rows: int, cols: int) -> np.ndarray:
    """Chaikin's subdivision, onto `rows` and `cols`, from a level of half that size (rounded up) plus two."""
    out, line = np.empty((len(coarse), rows, cols)), np.empty(coarse.shape[2])
    for layer in range(len(coarse)):
        for row in range(rows):
            near, far, fine = coarse[layer, row // 2 + 1], coarse[layer, row // 2 + 2 * (row % 2)], out[layer, row]
            for col in range(len(line)):
                line[col] = 0.75 * near[col] + 0.25 * far[col]
            for col in range(cols):
                fine[col] = 0.75 * line[(col >> 1) + 1] + 0.25 * line[(col >> 1) + 2 * (col & 1)]
    return out


@kernel
def reduce(fine: np.ndarray) -> np.ndarray:
    """The transpose of `expand`, for (n, rows, cols)."""
    layers, rows, cols = fine.shape
    out, line = np.zeros((layers, (rows + 1) // 2 + 2, (cols + 1) // 2 + 2)), np.empty((cols + 1) // 2 + 2)
    for layer in range(layers):
        for row in range(rows):
            near, far, values = out[layer, row // 2 + 1], out[layer, row // 2 + 2 * (row % 2)], fine[layer, row]
            line[:] = 0
            for col in range(cols):
                line[(col >> 1) + 1] += 0.75 * values[col]
                line[(col >> 1) + 2 * (col & 1)] += 0.25 * values[col]
            for col in range(len(line)):
                near[col] += 0.75 * line[col]
                far[col] += 0.25 * line[col]
    return out


@kernel
def smoothed(values: np.ndarray, passes: int) -> np.ndarray:
    """(n, rows, cols) after passes of the filter (1, 2, 1) / 4 along both axes, with zeros beyond the edges."""
    layers, rows, cols = values.shape
    out, padded = values.copy(), np.zeros((rows + 2, cols + 2))
    for layer in range(layers):
        for _ in range(passes):
            for row in range(rows):
                for col in range(cols):
                    padded[row + 1, col + 1] = out[layer, row, col]
            for row in range(rows):
                a, b, c, line = padded[row], padded[row + 1], padded[row + 2], out[layer, row]
                for col in range(cols):
                    left, right = a[col] + 2 * b[col] + c[col], a[col + 2] + 2 * b[col + 2] + c[col + 2]
                    line[col] = (left + 2 * (a[col + 1] + 2 * b[col + 1] + c[col + 1]) + right) / 16
    return out
