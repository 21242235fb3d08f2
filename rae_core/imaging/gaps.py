"""Bridging narrow gaps. Each invalid pixel would otherwise cost the features of some 150 around it."""

import numpy as np

from rae_core.util.jit import kernel


@kernel
def bridge_gaps(pixels: np.ndarray, widest: int) -> np.ndarray:
    """A copy in which runs of up to `widest` NaN between valid pixels are interpolated linearly.

    A pixel that both its row and its column bridge takes their mean, weighted by 1 / span². A result
    depends on no pixel further off than `widest`, so windows with that margin agree.
    """
    sums, weights = np.zeros(pixels.shape, np.float32), np.zeros(pixels.shape, np.float32)
    rows, cols = pixels.shape
    above = np.full(cols, -widest - 2)
    for row in range(rows):
        left = -widest - 2
        for col in range(cols):
            value = pixels[row, col]
            if value != value:
                continue
            span = col - left
            if 1 < span <= widest + 1:
                for n in range(1, span):
                    sums[row, left + n] += (pixels[row, left] + (value - pixels[row, left]) * n / span) / span**2
                    weights[row, left + n] += 1 / span**2
            top = above[col]
            span = row - top
            if 1 < span <= widest + 1:
                for n in range(1, span):
                    sums[top + n, col] += (pixels[top, col] + (value - pixels[top, col]) * n / span) / span**2
                    weights[top + n, col] += 1 / span**2
            left, above[col] = col, row
    for row in range(rows):
        for col in range(cols):
            sums[row, col] = sums[row, col] / weights[row, col] if weights[row, col] else pixels[row, col]
    return sums
