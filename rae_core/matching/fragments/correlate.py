"""Kernels for the normalised correlation of features (channels, rows, cols), with NaN for invalid ones."""

import math

import numpy as np

from rae_core.imaging.sliding import slide, zero_filled
from rae_core.util.jit import inner_kernel, kernel, subroutine
from rae_core.util.lanes import (
    WIDE,
    WIDTH,
    Lanes,
    if_less,
    if_number,
    larger,
    load,
    load_first,
    load_wide,
    root,
    spread,
    spread_wide,
    store,
    store_first,
    total,
)


@kernel
def window_statistics(window: np.ndarray, size: int, min_valid: float) -> tuple[np.ndarray, np.ndarray]:
    """The window `zero_filled`, and the inverse norm of the part under each lag.

    The inverse norm is NaN where the part is constant, or has less than `min_valid` of valid pixels.
    """
    channels, side, _ = window.shape
    lags, area = side - size + 1, side * side
    terms = np.zeros((4, area + WIDE), np.float32)  # validity, energy, and each channel
    for n in range(0, area, WIDE):
        first = load_first(window, n, area - n)
        second = load_first(window, area + n, (channels - 1) * (area - n))
        values = spread_wide(1.0), first * first + second * second, first, second
        for term in range(4):
            store(terms, term * (area + WIDE) + n, if_number(first, values[term]))

    scale, columns = np.empty((lags, lags), np.float32), np.zeros((4, lags, side + 2 * WIDE), np.float32)
    for row in range(lags):
        for col in range(0, side, WIDE):
            sums = _four_sums(terms, row * side + col, side, size)
            for term in range(4):
                store(columns, (term * lags + row) * columns.shape[2] + col, sums[term])
    for row in range(lags):
        for col in range(0, lags, WIDE):
            count, squares, a, b = _four_sums(columns, row * columns.shape[2] + col, 1, size)
            scatter = squares - (a * a + b * b) / larger(count, 1.0)
            inverse = if_less(1e-5 * squares, scatter, 1.0 / root(scatter), np.nan)
            store_first(scale, row * lags + col, if_less(count, min_valid * size * size, np.nan, inverse), lags - col)
    return zero_filled(window), scale


@inner_kernel
def _four_sums(terms: np.ndarray, first: int, stride: int, count: int) -> tuple[Lanes, ...]:
    """Of each of four flattened layers, over `count` places from `first`, `stride` apart."""
    a = b = c = d = spread_wide(0.0)
    layer = terms.size // 4
    for n in range(count):
        at = first + n * stride
        a, b = a + load_wide(terms, at), b + load_wide(terms, layer + at)
        c, d = c + load_wide(terms, 2 * layer + at), d + load_wide(terms, 3 * layer + at)
    return a, b, c, d


@kernel
def correlate(fragment: np.ndarray, filled: np.ndarray, scale: np.ndarray, min_valid: float) -> np.ndarray:
    """The NCC of a fragment at every whole-pixel lag in a window, given its `window_statistics`."""
    channels, size, _ = fragment.shape
    length = -(-size * size // WIDTH) * WIDTH
    centred, mask = np.zeros((channels, size + WIDTH, size), np.float32), np.zeros(length, np.float32)
    for n in range(0, size * size, WIDE):
        store_first(mask, n, if_number(load_first(fragment, n, size * size - n), 1.0), size * size - n)
    count, energy = _moments(mask, mask, 0, 0.0, mask)[0], 0.0
    for channel in range(channels):
        values = centred[channel].ravel()
        _copy(fragment, channel * size * size, size, size, values)
        energy += _centre(values, mask, count)
    if count < min_valid * size * size or energy == 0:
        return np.full(scale.shape, np.nan, np.float32)

    surface = np.empty(scale.shape, np.float32)
    slide(centred, (0, 0), size, filled, (0, 0), surface)
    for n in range(0, surface.size, WIDE):
        left = surface.size - n
        store_first(surface, n, load_first(surface, n, left) * load_first(scale, n, left) / math.sqrt(energy), left)
    return surface


@subroutine
def _copy(features: np.ndarray, first: int, size: int, stride: int, out: np.ndarray) -> None:
    """`size`² pixels from the flat index `first`, into rows of `out` that are `stride` apart. NaN turns into zero."""
    for row in range(size):
        for col in range(0, size, WIDE):
            values = load_first(features, first + row * features.shape[2] + col, size - col)
            store_first(out, row * stride + col, if_number(values, values), size - col)


@subroutine
def _centre(values: np.ndarray, mask: np.ndarray, count: float) -> float:
    """Take their mean off the `count` flat `values` under the `mask`, and zero the others. Returns their energy."""
    mean = _moments(mask, values, 0, 0.0, mask)[0] / max(count, 1)
    for n in range(0, len(mask), WIDTH):
        store(values, n, (load(values, n) - mean) * load(mask, n))
    return _moments(mask, values, 0, 0.0, mask)[1]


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
def _moments(
    own: np.ndarray, other: np.ndarray, first: int, level: float, mask: np.ndarray
) -> tuple[float, float, float]:
    """Σ x, Σ x² and Σ x·own, with x = (other[first:] − level)·mask, over the `mask`, which fills whole lanes."""
    sums = squares = products = spread(0.0)
    for n in range(0, len(mask), WIDTH):
        x = (load(other, first + n) - level) * load(mask, n)
        sums, squares, products = sums + x, squares + x * x, products + x * load(own, n)
    return float(total(sums)), float(total(squares)), float(total(products))


@kernel
def neighbourhood(fragment: np.ndarray, window: np.ndarray, top: int, left: int) -> np.ndarray:
    """The NCC (3, 3) around the lag (top, left), over the pixels that are valid at all nine lags.

    One mask for all of them keeps a gap that both images share from pulling the peak.
    """
    (channels, size, _), wide = fragment.shape, window.shape[2]
    side, corner = size + 2, (top - 1) * wide + left - 1
    length = -(-size * side // WIDTH) * WIDTH
    work = np.zeros((3, length + 3 * side), np.float32)
    own, near, mask = work[0], work[1], work[2, :length]
    for row in range(size):
        for col in range(0, size, WIDE):
            every = load_first(fragment, row * size + col, size - col)
            for lag in range(9):
                every = every + load_first(window, corner + (row + lag // 3) * wide + col + lag % 3, size - col)
            store_first(mask, row * side + col, if_number(every, 1.0), size - col)
    count = _moments(mask, mask, 0, 0.0, mask)[0]

    products, spreads, energy = np.zeros(9), np.zeros(9), 0.0
    for channel in range(channels):
        _copy(fragment, channel * size * size, size, side, own)
        _copy(window, channel * window.shape[1] * wide + corner, side, side, near)
        energy += _centre(own, mask, count)
        mean = _moments(mask, near, side + 1, 0.0, mask)[0] / count
        for lag in range(9):
            sums, squares, product = _moments(own, near, lag // 3 * side + lag % 3, mean, mask)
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
