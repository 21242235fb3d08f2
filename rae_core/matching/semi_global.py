"""Semi-global matching (Hirschmüller) of a grid of cells. A volume is (rows, cols, count, count), over their lags."""

import math

import numpy as np

from rae_core.imaging.sliding import slide
from rae_core.util.jit import kernel
from rae_core.util.lanes import WIDTH, highest, larger, load, spread, store


@kernel
def score_volume(
    template: np.ndarray, spacing: int, size: int, reference: np.ndarray, corners: np.ndarray, count: int
) -> np.ndarray:
    """Σ template · reference at `count`² lags, over windows of `size`² pixels that lie `spacing` apart.

    Both are features (channels, rows, cols), `zero_filled`. `corners` (rows, cols, 2) are the reference's (col, row)
    under each window's first pixel at the first lag.
    """
    rows, cols = corners.shape[:2]
    volume = np.empty((rows, cols, count, count), np.float32)
    for row in range(rows):
        for col in range(cols):
            first = corners[row, col, 1], corners[row, col, 0]
            slide(template, (spacing * row, spacing * col), size, reference, first, volume[row, col])
    return volume


@kernel
def add_paths(
    scores: np.ndarray, first: np.ndarray, step: float, jump: float, vertical: bool, total: np.ndarray
) -> None:
    """Add to `total` the best paths through the `scores` to each cell, from both ends of its row or its column.

    A path pays `step` for a change of one lag along an axis, and `jump` for any larger one. `first` (rows, cols, 2)
    is the lag at which each cell's scores begin. Their `count` is a multiple of 8.
    """
    rows, cols, count, _ = scores.shape
    lines, length = (cols, rows) if vertical else (rows, cols)
    # A path's scores lie in the middle of a square of −∞, so that the next cell can read them at any offset.
    wide = 3 * count + 4
    middle = (count + 2) * (wide + 1)
    last, path = np.full(wide**2, -np.inf, np.float32), np.full(wide**2, -np.inf, np.float32)
    for line in range(lines):
        for backwards in range(2):
            best, last_x, last_y = np.float32(0), 0, 0
            for n in range(length):
                along = length - 1 - n if backwards else n
                row, col = (along, line) if vertical else (line, along)
                x, y = first[row, col, 0], first[row, col, 1]
                offset = min(max(y - last_y, -count - 1), count + 1) * wide + min(
                    max(x - last_x, -count - 1), count + 1
                )
                tops = spread(-np.inf)
                for down in range(count):
                    for across in range(0, count, WIDTH):
                        own = middle + down * wide + across
                        at, index = own + offset, ((row * cols + col) * count + down) * count + across
                        sideways = larger(load(last, at - 1), load(last, at + 1))
                        upright = larger(load(last, at - wide), load(last, at + wide))
                        near = larger(load(last, at), larger(sideways, upright) - spread(step))
                        carried = larger(near - spread(best), spread(-jump)) if n else spread(0.0)
                        store(total, index, load(total, index) + carried)
                        store(path, own, load(scores, index) + carried)
                        tops = larger(tops, load(path, own))
                best = highest(tops)
                last, path, last_x, last_y = path, last, x, y


@kernel
def best_lags(total: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
    """The (col, row) index of each cell's peak to a fraction, and the variance per axis of the lags beyond it."""
    rows, cols, count, _ = total.shape
    found, ambiguity = np.empty((rows, cols, 2), np.float32), np.empty((rows, cols), np.float32)
    for row in range(rows):
        for col in range(cols):
            scores = total[row, col].ravel()
            best, top = 0, scores[0]
            for n in range(len(scores)):
                if scores[n] > top:
                    best, top = n, scores[n]
            down, across = best // count, best % count
            mass, moment, negligible = 0.0, 0.0, top - 8 * temperature
            for n in range(len(scores)):
                if scores[n] > negligible:
                    odds = math.exp((scores[n] - top) / temperature)
                    square = (n // count - down) ** 2 + (n % count - across) ** 2
                    mass += odds
                    moment += odds * square * (square > 2)  # the peak's own width is in the bound
            ambiguity[row, col] = moment / mass / 2
            for axis, (index, stride) in enumerate(((across, 1), (down, count))):
                found[row, col, axis] = index
                if 0 < index < count - 1:
                    low, high = scores[best - stride], scores[best + stride]
                    found[row, col, axis] += (high - low) / max(2 * (2 * top - low - high), 1e-6)
    return found, ambiguity
