"""Kernels for the normalised correlation of features (channels, rows, cols), with NaN for invalid ones."""

import math

import numpy as np

from rae_core.util.jit import kernel, subroutine
from rae_core.util.lanes import WIDTH, load, spread, store, total


@kernel
def window_statistics(window: np.ndarray, size: int, min_valid: float) -> tuple[np.ndarray, np.ndarray]:
    """The window flattened, with zeros for NaN, and the inverse norm of the part under each lag.

    The inverse norm is NaN where the part is constant, or has less than `min_valid` of valid pixels.
    """
    channels, rows, cols = window.shape
    flat = np.zeros((channels + 1) * rows * cols + WIDTH, np.float32)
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
            scatter = box[1] - (box[2] ** 2 + box[3] ** 2) / max(box[0], 1.0)
            if box[0] >= min_valid * size * size and scatter > 1e-6 * box[1]:
                scale[row, col] = 1 / math.sqrt(scatter)
    return flat, scale


@subroutine
def weighted_sums(
    values: np.ndarray, weights: np.ndarray, offsets: np.ndarray, rows: tuple[int, int, int], out: np.ndarray
) -> None:
    """out[n] = Σ weights · values[n + offsets], for `WIDTH` values of n in each of up to four rows.

    `rows` is the first n, the step to the next row, and their count. Four sums keep the processor's adders busy.
    """
    first, step, count = rows
    second, third, fourth = (
        first + step * min(1, count - 1),
        first + step * min(2, count - 1),
        first + step * (count - 1),
    )
    a = b = c = d = spread(0.0)
    for tap in range(len(weights)):
        weight, offset = spread(weights[tap]), offsets[tap]
        a, b = a + weight * load(values, first + offset), b + weight * load(values, second + offset)
        c, d = c + weight * load(values, third + offset), d + weight * load(values, fourth + offset)
    for place, sums in ((first, a), (second, b), (third, c), (fourth, d)):
        store(out, place, sums)


@kernel
def correlate(fragment: np.ndarray, flat: np.ndarray, scale: np.ndarray, min_valid: float) -> np.ndarray:
    """The NCC of a fragment at every whole-pixel lag in a window, given its `window_statistics`."""
    channels, size, _ = fragment.shape
    lags = len(scale)
    side = lags + size - 1
    weights, offsets = np.empty(fragment.size, np.float32), np.empty(fragment.size, np.int64)
    taps, energy = 0, 0.0
    for channel in range(channels):
        start, summed = taps, 0.0
        for row in range(size):
            for col in range(size):
                value = fragment[channel, row, col]
                if value == value:
                    weights[taps], offsets[taps] = value, (channel * side + row) * side + col
                    taps, summed = taps + 1, summed + value
        mean = np.float32(summed / max(taps - start, 1))
        for tap in range(start, taps):
            weights[tap] -= mean
            energy += weights[tap] * weights[tap]
    surface = np.full((lags, lags), np.nan, np.float32)
    if taps < min_valid * fragment.size or energy == 0:
        return surface

    products = np.empty(lags * side + WIDTH, np.float32)
    for row in range(0, lags, 4):
        for col in range(0, lags, WIDTH):
            weighted_sums(flat, weights[:taps], offsets, (row * side + col, side, min(lags - row, 4)), products)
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


@subroutine
def _moments(own: np.ndarray, other: np.ndarray, level: float, mask: np.ndarray) -> tuple[float, float, float]:
    """Σ x, Σ x² and Σ x·own, with x = (other − level)·mask, over the length of `mask`, a multiple of `WIDTH`."""
    sums = squares = products = spread(0.0)
    for n in range(0, len(mask), WIDTH):
        x = (load(other, n) - spread(level)) * load(mask, n)
        sums, squares, products = sums + x, squares + x * x, products + x * load(own, n)
    return float(total(sums)), float(total(squares)), float(total(products))


@kernel
def neighbourhood(fragment: np.ndarray, window: np.ndarray, top: int, left: int) -> np.ndarray:
    """The NCC (3, 3) around the lag (top, left), over the pixels that are valid at all nine lags.

    One mask for all of them keeps a gap that both images share from pulling the peak.
    """
    channels, size, _ = fragment.shape
    side = size + 2
    length = -(-size * side // WIDTH) * WIDTH
    near = np.zeros((channels, length + 3 * side), np.float32)
    own, mask = np.zeros((channels, length), np.float32), np.zeros(length, np.float32)
    for channel in range(channels):
        for row in range(size):
            source, line, valid = fragment[channel, row], own[channel, row * side :], mask[row * side :]
            for col in range(size):
                valid[col], line[col] = source[col] == source[col], source[col] if source[col] == source[col] else 0
    for channel in range(channels):
        for row in range(side):
            source, line, gaps = window[channel, top - 1 + row, left - 1 :], near[channel, row * side :], 0
            for col in range(side):
                line[col], gaps = source[col] if source[col] == source[col] else 0, gaps + (source[col] != source[col])
            for col in range(side if gaps else 0):
                if source[col] != source[col]:
                    for i in range(max(row - 2, 0), min(row + 1, size)):
                        mask[i * side + max(col - 2, 0) : i * side + min(col + 1, size)] = 0
    count = _moments(mask, mask, 0.0, mask)[0]
    products, spreads, energy = np.zeros(9), np.zeros(9), 0.0
    for channel in range(channels):
        values = own[channel]
        own_mean = np.float32(_moments(mask, values, 0.0, mask)[0] / count)
        near_mean = _moments(mask, near[channel, side + 1 :], 0.0, mask)[0] / count
        for n in range(length):
            values[n] = (values[n] - own_mean) * mask[n]
        energy += _moments(values, values, 0.0, mask)[1]
        for lag in range(9):
            sums, squares, product = _moments(values, near[channel, lag // 3 * side + lag % 3 :], near_mean, mask)
            products[lag] += product
            spreads[lag] += squares - sums**2 / count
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
