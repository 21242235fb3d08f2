"""Kernels of dense matching: correlation volumes, semi-global aggregation, and the sums of Gauss-Newton."""

import numpy as np

from rae_core.imaging.sliding import slide, zero_filled
from rae_core.util.jit import inner_kernel, kernel
from rae_core.util.lanes import (
    WIDE,
    WIDTH,
    Lanes,
    highest,
    if_less,
    if_number,
    larger,
    load,
    load_first,
    load_wide,
    spread,
    spread_wide,
    store,
    store_first,
    total,
)


def correlation_volume(template: np.ndarray, reference: np.ndarray, cell: int) -> np.ndarray:
    """(cell rows, cell cols, lags, lags): Σ template · reference over each cell, at every (row, col) lag.

    Both are features (2, rows, cols), and the reference is larger by the reach at each side. NaN counts as zero.
    """
    _, rows, cols = template.shape
    lags = reference.shape[1] - rows + 1
    volume = np.empty((rows // cell, cols // cell, lags, lags), np.float32)
    _fill_volume(zero_filled(template), zero_filled(reference), cell, volume)
    return volume


@kernel
def _fill_volume(template: np.ndarray, reference: np.ndarray, cell: int, volume: np.ndarray) -> None:
    for row in range(volume.shape[0]):
        for col in range(volume.shape[1]):
            corner = row * cell, col * cell
            if _is_blank(template, corner, cell):
                volume[row, col] = 0
            else:
                slide(template, corner, cell, reference, corner, volume[row, col])


@inner_kernel
def _is_blank(features: np.ndarray, corner: tuple[int, int], size: int) -> bool:
    for row in range(corner[0], corner[0] + size):
        for col in range(corner[1], corner[1] + size):
            if features[0, row, col] or features[1, row, col]:
                return False
    return True


@inner_kernel
def _relax(path: np.ndarray, lags: int, step: float, jump: float, half: np.ndarray, out: np.ndarray) -> None:
    """For each lag, the best of the flattened scores less the penalty of coming from it; at most zero.

    `path` holds the scores from index 1, with −∞ around them, and `half` is scratch that starts as −∞. Rows of lags
    run on into each other, which only links the zone's far edges.
    """
    tops = spread_wide(-np.inf)
    for n in range(0, lags**2, WIDE):
        own = load_wide(path, n + 1)
        tops = larger(tops, own)
        store(half, lags + n, larger(own, larger(load_wide(path, n), load_wide(path, n + 2)) - step))
    half[lags + lags**2], best = -np.inf, highest(tops)
    for n in range(0, lags**2, WIDE):
        beside = larger(load_wide(half, n), load_wide(half, n + 2 * lags)) - step
        store(out, n, larger(larger(load_wide(half, n + lags), beside) - best, -jump))


@kernel
def aggregate_lines(volume: np.ndarray, lags: int, step: float, jump: float, vertical: bool) -> np.ndarray:
    """Semi-global matching (Hirschmüller) along the rows or the columns of a volume (rows, cols, lags²).

    Each cell gets its own score, and those of the best paths to it from both sides. A path pays `step` for a
    change of one lag along an axis, and `jump` for any larger one.
    """
    summed, (rows, cols, count) = np.empty_like(volume), volume.shape
    lines, length = (cols, rows) if vertical else (rows, cols)
    half = np.full(count + 2 * lags + WIDE, -np.inf, np.float32)
    path, carried = half.copy(), half.copy()
    for line in range(lines):
        for backwards in range(2):
            carried[:] = 0
            for n in range(length):
                along = length - 1 - n if backwards else n
                cell = count * (along * cols + line if vertical else line * cols + along)
                for lag in range(0, count, WIDE):
                    own, gain = load_first(volume, cell + lag, count - lag), load_wide(carried, lag)
                    so_far = load_first(summed, cell + lag, count - lag) if backwards else own
                    store_first(summed, cell + lag, so_far + gain, count - lag)
                    store_first(path, lag + 1, own + gain, count - lag)
                _relax(path, lags, step, jump, half, carried)
    return summed


@kernel
def row_sums(template: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """(7, rows, cell cols): sums along each row of each cell, which is `WIDTH` pixels wide.

    The features F and G are (2, rows + 2, cols + 2), with NaN where invalid. With ∇ the central difference, the
    sums are of: the xx, xy and yy of (∇F·∇Fᵀ + ∇G·∇Gᵀ) / 2; (F·∇G − G·∇F) / 2 along x and y; ∇F·∇G; and
    (F·F + G·G) / 2.
    """
    _, high, wide = template.shape
    sums = np.empty((7, high - 2, (wide - 2) // WIDTH), np.float32)
    for row in range(sums.shape[1]):
        for cell in range(sums.shape[2]):
            xx = xy = yy = bx = by = cross = energy = spread(0.0)
            for channel in range(2):
                at = (channel * high + row + 1) * wide + cell * WIDTH + 1
                (f, fx, fy), (g, gx, gy) = _with_slopes(template, at, wide), _with_slopes(reference, at, wide)
                xx, xy, yy = xx + fx * fx + gx * gx, xy + fx * fy + gx * gy, yy + fy * fy + gy * gy
                bx, by = bx + f * gx - g * fx, by + f * gy - g * fy
                cross, energy = cross + fx * gx + fy * gy, energy + f * f + g * g
            terms = xx, xy, yy, bx, by, cross + cross, energy
            for term in range(7):
                sums[term, row, cell] = total(if_number(bx + by, terms[term])) / 2
    return sums


@inner_kernel
def _with_slopes(features: np.ndarray, at: int, wide: int) -> tuple[Lanes, Lanes, Lanes]:
    across = load(features, at + 1) - load(features, at - 1)
    down = load(features, at + wide) - load(features, at - wide)
    return load(features, at), across * 0.5, down * 0.5


@kernel
def agreeing_sums(cells: np.ndarray, chosen: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """(2, rows, cols): the score and the count of the cells around each, whose lags agree with its `chosen` one.

    `cells` holds each one's score, its presence and its (col, row) lag, padded for the (side, side) `tolerances`.
    A cell that disagrees counts by half.
    """
    (_, rows, cols), (_, high, wide) = chosen.shape, cells.shape
    sums = np.empty((2, rows, cols), np.float32)
    for row in range(rows):
        for col in range(0, cols, WIDE):
            own, left = row * cols + col, cols - col
            x, y = load_first(chosen, own, left), load_first(chosen, rows * cols + own, left)
            score = count = spread_wide(0.0)
            for down in range(len(tolerances)):
                for across in range(len(tolerances)):
                    at = (row + down) * wide + col + across
                    dx = load_first(cells, 2 * high * wide + at, left) - x
                    dy = load_first(cells, 3 * high * wide + at, left) - y
                    agrees = if_less(dx * dx + dy * dy, tolerances[down, across] ** 2, 1.0, 0.0)
                    score = score + agrees * load_first(cells, at, left)
                    count = count + (0.5 + 0.5 * agrees) * load_first(cells, high * wide + at, left)
            store_first(sums, own, score, left)
            store_first(sums, rows * cols + own, count, left)
    return sums


@kernel
def squared(features: np.ndarray) -> np.ndarray:
    """The complex square of features (2, rows, cols), which a flip of contrast leaves unchanged."""
    out = np.empty_like(features)
    for row in range(features.shape[1]):
        xs, ys, real, imaginary = features[0, row], features[1, row], out[0, row], out[1, row]
        for col in range(len(xs)):
            real[col], imaginary[col] = xs[col] * xs[col] - ys[col] * ys[col], (xs[col] + xs[col]) * ys[col]
    return out
