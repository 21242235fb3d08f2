"""Pyramids of quadratic B-splines. Arrays are (layers, rows, cols)."""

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


def expand(coarse: np.ndarray, rows: int, cols: int) -> np.ndarray:
    """Chaikin's subdivision, onto `rows` and `cols`, from a level of half that size (rounded up) plus two."""
    fine = np.zeros((len(coarse), rows, cols))
    add_expanded(coarse, fine)
    return fine


def reduce(fine: np.ndarray) -> np.ndarray:
    """The transpose of `expand`."""
    layers, rows, cols = fine.shape
    coarse = np.empty((layers, (rows + 1) // 2 + 2, (cols + 1) // 2 + 2))
    fill_reduced(fine, coarse)
    return coarse


@kernel
def add_expanded(coarse: np.ndarray, fine: np.ndarray) -> None:
    (layers, rows, cols), line = fine.shape, np.empty(coarse.shape[2])
    for layer in range(layers):
        for row in range(rows):
            near, far = row // 2 + 1, row // 2 + 2 * (row % 2)
            for col in range(len(line)):
                line[col] = 0.75 * coarse[layer, near, col] + 0.25 * coarse[layer, far, col]
            for col in range(cols // 2):
                fine[layer, row, 2 * col] += 0.75 * line[col + 1] + 0.25 * line[col]
                fine[layer, row, 2 * col + 1] += 0.75 * line[col + 1] + 0.25 * line[col + 2]
            if cols % 2:
                fine[layer, row, cols - 1] += 0.75 * line[cols // 2 + 1] + 0.25 * line[cols // 2]


@kernel
def fill_reduced(fine: np.ndarray, coarse: np.ndarray) -> None:
    (layers, rows, cols), line = fine.shape, np.zeros(2 * coarse.shape[2] + 2)
    for layer in range(layers):
        for row in range(coarse.shape[1]):
            line[:] = 0
            for source in range(max(2 * row - 3, 0), min(2 * row + 1, rows)):
                weight = 0.75 if source // 2 + 1 == row else 0.25
                for col in range(cols):
                    line[col + 3] += weight * fine[layer, source, col]
            for col in range(coarse.shape[2]):
                inner, outer = line[2 * col + 1] + line[2 * col + 2], line[2 * col] + line[2 * col + 3]
                coarse[layer, row, col] = 0.75 * inner + 0.25 * outer
