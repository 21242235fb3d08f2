"""Kernels of dense matching: correlation volumes, semi-global aggregation, and the sums of Gauss-Newton."""

import numpy as np

from rae_core.matching.fragments.correlate import weighted_sums
from rae_core.util.jit import kernel, subroutine
from rae_core.util.lanes import WIDTH, lane, larger, load, spread, store


def correlation_volume(template: np.ndarray, reference: np.ndarray, cell: int) -> np.ndarray:
    """(cell rows, cell cols, lags, lags): Σ template · reference over each cell, at every (row, col) lag.

    Both are features (2, rows, cols) without NaN, and the reference is larger by the reach at each side.
    """
    _, rows, cols = template.shape
    lags = reference.shape[1] - rows + 1
    flat = np.concatenate((reference.ravel(), np.zeros(WIDTH, np.float32)))  # the last lanes read past the end
    volume = np.zeros((rows // cell, cols // cell, lags, lags), np.float32)
    _fill_volume(template, flat, cell, volume)
    return volume


@kernel
def _fill_volume(template: np.ndarray, flat: np.ndarray, cell: int, volume: np.ndarray) -> None:
    channels, rows, cols = template.shape
    lags = volume.shape[2]
    high, wide = rows + lags - 1, cols + lags - 1
    weights, offsets = np.empty(channels * cell**2, np.float32), np.empty(channels * cell**2, np.int64)
    products = np.empty(lags * wide + WIDTH, np.float32)
    for top in range(0, rows - cell + 1, cell):
        for left in range(0, cols - cell + 1, cell):
            taps = 0
            for channel in range(channels):
                for row in range(top, top + cell):
                    for col in range(left, left + cell):
                        weights[taps], offsets[taps] = template[channel, row, col], (channel * high + row) * wide + col
                        taps += weights[taps] != 0
            if not taps:
                continue
            for down in range(0, lags, 4):
                for across in range(0, lags, WIDTH):
                    weighted_sums(
                        flat, weights[:taps], offsets, (down * wide + across, wide, min(lags - down, 4)), products
                    )
            for down in range(lags):
                line, out = products[down * wide :], volume[top // cell, left // cell, down]
                for across in range(lags):
                    out[across] = line[across]


@subroutine
def _relax(path: np.ndarray, lags: int, step: float, jump: float, half: np.ndarray, out: np.ndarray) -> None:
    """For each lag, the best of the flattened scores less the penalty of coming from it; at most zero.

    `path` holds the scores from index 1, with −∞ around them, and `half` is scratch that starts as −∞. Rows of lags
    run on into each other, which only links the zone's far edges.
    """
    penalty, lowest, highest = spread(step), spread(-jump), spread(-np.inf)
    for n in range(0, lags**2, WIDTH):
        own = load(path, n + 1)
        highest = larger(highest, own)
        store(half, lags + n, larger(own, larger(load(path, n), load(path, n + 2)) - penalty))
    half[lags + lags**2] = best = -np.inf
    for n in range(WIDTH):
        best = max(best, lane(highest, n))
    for n in range(0, lags**2, WIDTH):
        beside = larger(load(half, n), load(half, n + 2 * lags)) - penalty
        store(out, n, larger(larger(load(half, n + lags), beside) - spread(best), lowest))


@kernel
def aggregate_lines(volume: np.ndarray, lags: int, step: float, jump: float, vertical: bool) -> np.ndarray:
    """Semi-global matching (Hirschmüller) along the rows or the columns of a volume (rows, cols, lags²).

    Each cell gets its own score, and those of the best paths to it from both sides. A path pays `step` for a
    change of one lag along an axis, and `jump` for any larger one.
    """
    total, count = volume.copy(), volume.shape[2]
    lines, length = (volume.shape[1], volume.shape[0]) if vertical else (volume.shape[0], volume.shape[1])
    half = np.full(count + 2 * lags + WIDTH, -np.inf, np.float32)
    path, carried = half.copy(), half.copy()
    scores = path[1:]
    for line in range(lines):
        for backwards in range(2):
            carried[:] = 0
            for n in range(length):
                at = length - 1 - n if backwards else n
                row, col = (at, line) if vertical else (line, at)
                own, out = volume[row, col], total[row, col]
                for lag in range(count):
                    out[lag] += carried[lag]
                    scores[lag] = own[lag] + carried[lag]
                _relax(path, lags, step, jump, half, carried)
    return total


@kernel
def row_sums(template: np.ndarray, reference: np.ndarray, cell: int) -> np.ndarray:
    """(rows, cell cols, 2, 7): sums along each row of each cell, for gradient directions and for their squares.

    The features F and G are (2, rows + 2, cols + 2), with NaN where invalid. With ∇ the central difference, the
    sums are of: (F·∇G − G·∇F) / 2 along x and y; the xx, xy and yy of (∇F·∇Fᵀ + ∇G·∇Gᵀ) / 2; ∇F·∇G; and
    (F·F + G·G) / 2.
    """
    rows, cols = template.shape[1] - 2, template.shape[2] - 2
    sums, terms = np.zeros((rows, cols // cell, 2, 7), np.float32), np.empty((7, cols), np.float32)
    half = np.float32(0.5)
    for power in range(2):
        if power:
            template, reference = squared(template), squared(reference)
        for row in range(rows):
            terms[:] = 0
            bx, by, xx, xy, yy, cross, energy = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5], terms[6]
            for channel in range(2):
                f0, f1, f2 = template[channel, row], template[channel, row + 1], template[channel, row + 2]
                g0, g1, g2 = reference[channel, row], reference[channel, row + 1], reference[channel, row + 2]
                for col in range(cols):
                    f, fx, fy = f1[col + 1], (f1[col + 2] - f1[col]) * half, (f2[col + 1] - f0[col + 1]) * half
                    g, gx, gy = g1[col + 1], (g1[col + 2] - g1[col]) * half, (g2[col + 1] - g0[col + 1]) * half
                    bx[col] += (f * gx - g * fx) * half
                    by[col] += (f * gy - g * fy) * half
                    xx[col] += (fx * fx + gx * gx) * half
                    xy[col] += (fx * fy + gx * gy) * half
                    yy[col] += (fy * fy + gy * gy) * half
                    cross[col] += fx * gx + fy * gy
                    energy[col] += (f * f + g * g) * half
            for col in range(cols):
                if bx[col] + by[col] == bx[col] + by[col]:
                    out = sums[row, col // cell, power]
                    for term in range(7):
                        out[term] += terms[term, col]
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
