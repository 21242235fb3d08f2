"""Kernels for the normalised correlation of features (channels, rows, cols), with NaN for invalid ones."""

import math
from typing import Any

import numpy as np

from rae_core.util.jit import kernel

_LANES = 8
_CHUNK = 2048  # lags that stay in the first-level cache


@kernel
def window_statistics(window: np.ndarray, size: int, min_valid: float) -> tuple[np.ndarray, np.ndarray]:
    """The window flattened, with zeros for NaN, and the inverse norm of the part under each lag.

    The inverse norm is NaN where the part is constant, or has less than `min_valid` of valid pixels.
    """
    channels, rows, cols = window.shape
    flat = np.zeros((channels + 1) * rows * cols, np.float32)
    sums = np.zeros((rows + 1, cols + 1, 4))  # running count, energy, and sum of each channel
    for row in range(rows):
        count = energy = first = second = 0.0
        for col in range(cols):
            a, b = window[0, row, col], window[channels - 1, row, col] * np.float32(channels - 1)
            if a == a:
                flat[row * cols + col], flat[(rows + row) * cols + col] = a, b
                count, energy, first, second = count + 1, energy + a * a + b * b, first + a, second + b
            for n, value in enumerate((count, energy, first, second)):
                sums[row + 1, col + 1, n] = sums[row, col + 1, n] + value
    scale, box = np.full((rows - size + 1, cols - size + 1), np.nan, np.float32), np.empty(4)
    for row in range(rows - size + 1):
        for col in range(cols - size + 1):
            for n in range(4):
                below = sums[row + size, col + size, n] - sums[row + size, col, n]
                box[n] = below - sums[row, col + size, n] + sums[row, col, n]
            spread = box[1] - (box[2] ** 2 + box[3] ** 2) / max(box[0], 1.0)
            if box[0] >= min_valid * size * size and spread > 1e-6 * box[1]:
                scale[row, col] = 1 / math.sqrt(spread)
    return flat, scale


@kernel
def correlate(fragment: np.ndarray, flat: np.ndarray, scale: np.ndarray, min_valid: float) -> np.ndarray:
    """The NCC of a fragment at every whole-pixel lag in a window, given its `window_statistics`."""
    channels, size, _ = fragment.shape
    lags = len(scale)
    side = lags + size - 1
    weights, offsets = np.zeros(fragment.size + 3, np.float32), np.zeros(fragment.size + 3, np.int64)
    taps, energy = 0, 0.0
    for channel in range(channels):
        start, total = taps, 0.0
        for row in range(size):
            for col in range(size):
                value = fragment[channel, row, col]
                if value == value:
                    weights[taps], offsets[taps] = value, (channel * side + row) * side + col
                    taps, total = taps + 1, total + value
        mean = np.float32(total / max(taps - start, 1))
        for tap in range(start, taps):
            weights[tap] -= mean
            energy += weights[tap] * weights[tap]
    surface = np.full((lags, lags), np.nan, np.float32)
    if taps < min_valid * fragment.size or energy == 0:
        return surface

    # Rows of lags run on through the window's margin, which makes one long loop to vectorise.
    products = np.zeros(lags * side, np.float32)
    for first in range(0, len(products), _CHUNK):
        part = products[first : first + _CHUNK]
        for tap in range(0, taps, 4):
            a, b = flat[first + offsets[tap] :], flat[first + offsets[tap + 1] :]
            c, d = flat[first + offsets[tap + 2] :], flat[first + offsets[tap + 3] :]
            wa, wb, wc, wd = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
            for n in range(len(part)):
                part[n] += wa * a[n] + wb * b[n] + wc * c[n] + wd * d[n]
    norm = np.float32(1 / math.sqrt(energy))
    for row in range(lags):
        for col in range(lags):
            surface[row, col] = products[row * side + col] * scale[row, col] * norm
    return surface


@kernel
def strongest_extrema(
    surface: np.ndarray, radius: float, threshold: float, either_sign: bool, limit: int
) -> np.ndarray:
    """(row, col, value) of the local extrema within `radius` cells of the centre, by falling |value|."""
    found, count = np.zeros((limit + 1, 3)), 0
    centre = (len(surface) - 1) / 2
    for row in range(1, len(surface) - 1):
        for col in range(1, len(surface) - 1):
            sign = -1.0 if either_sign and surface[row, col] < 0 else 1.0
            strength = sign * surface[row, col]
            if not strength > threshold or (row - centre) ** 2 + (col - centre) ** 2 > radius**2:
                continue
            highest = True
            for n in range(9):
                highest &= n == 4 or sign * surface[row + n // 3 - 1, col + n % 3 - 1] < strength
            if not highest:
                continue
            place = count
            while place and abs(found[place - 1, 2]) < strength:
                for n in range(3):
                    found[place, n] = found[place - 1, n]
                place -= 1
            found[place, 0], found[place, 1], found[place, 2] = row, col, sign * strength
            count = min(count + 1, limit)
            if count == limit:
                threshold = abs(found[limit - 1, 2])
    return found[:count]


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> Any:
    """Over the length of `a`, a multiple of `_LANES`, in that many independent sums."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = np.float32(0)
    for block in range(len(a) // _LANES):
        n = block * _LANES
        s0, s1, s2, s3 = s0 + a[n] * b[n], s1 + a[n + 1] * b[n + 1], s2 + a[n + 2] * b[n + 2], s3 + a[n + 3] * b[n + 3]
        s4, s5 = s4 + a[n + 4] * b[n + 4], s5 + a[n + 5] * b[n + 5]
        s6, s7 = s6 + a[n + 6] * b[n + 6], s7 + a[n + 7] * b[n + 7]
    return s0 + s1 + s2 + s3 + s4 + s5 + s6 + s7 + 0.0


@kernel
def neighbourhood(fragment: np.ndarray, window: np.ndarray, top: int, left: int) -> np.ndarray:
    """The NCC (3, 3) around the lag (top, left), over the pixels that are valid at all nine lags.

    One mask for all of them keeps a gap that both images share from pulling the peak.
    """
    channels, size, _ = fragment.shape
    side = size + 2
    length = -(-size * side // _LANES) * _LANES
    near = np.zeros((channels, length + 3 * side), np.float32)
    own, mask = np.zeros((channels, length), np.float32), np.zeros(length, np.float32)
    for row in range(size):
        for col in range(size):
            if fragment[0, row, col] == fragment[0, row, col]:
                mask[row * side + col] = 1
                for channel in range(channels):
                    own[channel, row * side + col] = fragment[channel, row, col]
    for row in range(side):
        for col in range(side):
            if window[0, top - 1 + row, left - 1 + col] == window[0, top - 1 + row, left - 1 + col]:
                for channel in range(channels):
                    near[channel, row * side + col] = window[channel, top - 1 + row, left - 1 + col]
            else:
                for i in range(max(row - 2, 0), min(row + 1, size)):
                    for j in range(max(col - 2, 0), min(col + 1, size)):
                        mask[i * side + j] = 0
    count = _dot(mask, mask)
    products, spreads, energy = np.zeros(9), np.zeros(9), 0.0
    shifted = np.empty(length, np.float32)
    for channel in range(channels):
        values = own[channel]
        own_mean, near_mean = (
            np.float32(_dot(mask, values) / count),
            np.float32(_dot(mask, near[channel, side + 1 :]) / count),
        )
        for n in range(length):
            values[n] = (values[n] - own_mean) * mask[n]
        energy += _dot(values, values)
        for lag in range(9):
            source = near[channel, lag // 3 * side + lag % 3 :]
            for n in range(length):
                shifted[n] = (source[n] - near_mean) * mask[n]
            products[lag] += _dot(shifted, values)
            spreads[lag] += _dot(shifted, shifted) - _dot(shifted, mask) ** 2 / count
    for lag in range(9):
        products[lag] /= np.sqrt(energy * spreads[lag])
    return products.reshape(3, 3)


@kernel
def vertex(k: np.ndarray, sign: float) -> tuple[float, float, float]:
    """The (col, row) offset of the quadratic's peak through `sign · k` (3, 3), and its elongation.

    Elongation is the mean variance along the peak's axes over that of a round peak; NaN if it is no peak.
    """
    x, y = sign * (k[1, 2] - k[1, 0]) / 2, sign * (k[2, 1] - k[0, 1]) / 2
    xx, yy = sign * (2 * k[1, 1] - k[1, 0] - k[1, 2]), sign * (2 * k[1, 1] - k[0, 1] - k[2, 1])
    xy = sign * (k[0, 2] + k[2, 0] - k[0, 0] - k[2, 2]) / 4
    determinant = xx * yy - xy * xy
    if not (xx > 0 and determinant > 0):
        return 0.0, 0.0, np.nan
    return (
        (yy * x - xy * y) / determinant,
        (xx * y - xy * x) / determinant,
        (xx + yy) ** 2 / (4 * determinant),
    )
