"""Keys' six-point cubic in vector lanes: the innermost loop of matching and of resampling."""

import numpy as np

from rae_core.util.jit import inner_kernel, kernel
from rae_core.util.lanes import WIDTH, Lanes, lane, load, load_six, spread, store, total

Origin = tuple[int | np.intp, int | np.intp]  # kernels pass np.intp: each literal would be compiled anew

# The weight of each tap, from −2 to 3, as a polynomial in the fraction: from the cube down to the constant.
_TWELFTHS = (1, -7, 16, -16, 7, -1), (-2, 15, -28, 20, -6, 1), (1, -8, 0, 8, -1, 0), (0, 0, 12, 0, 0, 0)
_TAPS = (np.pad(_TWELFTHS, ((0, 0), (0, 2))) / 12).astype(np.float32)


@kernel
def cubic6(image: np.ndarray, origin: Origin, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """float32 (n,) at index coordinates; NaN where any tap is invalid. The image starts at the (col, row) `origin`.

    The origin comes off the whole part alone, so that no result depends on the window. Points in consecutive
    pixels are taken eight at a time, by the same operations in the same order.
    """
    (rows, cols), count = image.shape, len(xs)
    across, down, out = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    places = np.empty(count, np.float64)  # of the pixel at or before each point
    for n in range(count):
        col, row = np.floor(xs[n]), np.floor(ys[n])
        across[n], down[n], col, row = xs[n] - col, ys[n] - row, col - origin[0], row - origin[1]
        inside = (col >= 2) & (row >= 2) & (col < cols - 3) & (row < rows - 3)
        places[n] = row * cols + col if inside else -2.0
    start, pixels = 0, image.reshape(-1)
    while start < count:
        end = start + 1
        while end < count and places[end] == places[end - 1] + 1:
            end += 1
        if end - start >= WIDTH:
            for first in range(start, end, WIDTH):
                n = min(first, end - WIDTH)
                store(out, n, _eight(pixels, int(places[n]), cols, load(across, n), load(down, n)))
        else:
            for n in range(start, end):
                out[n] = _one(pixels, int(places[n]), cols, across[n], down[n]) if places[n] >= 0 else np.nan
        start = end
    return out


@inner_kernel
def _one(pixels: np.ndarray, place: int, cols: int, x: float, y: float) -> float:
    """A lane for each column of taps. Sums of differences keep float32 precise, and flat ground exactly flat."""
    level, down, sums = np.float32(pixels[place]), _weights(y), spread(0.0)
    for i in range(6):
        sums = sums + spread(lane(down, i)) * (load_six(pixels, place + (i - 2) * cols - 2) - spread(level))
    return level + total(sums * _weights(x))


@inner_kernel
def _eight(pixels: np.ndarray, place: int, cols: int, x: Lanes, y: Lanes) -> Lanes:
    """A lane for each point."""
    level = load(pixels, place)
    a = b = c = d = e = f = spread(0.0)
    for i in range(6):
        weight, at = _weight(y, i), place + (i - 2) * cols
        a, b = a + weight * (load(pixels, at - 2) - level), b + weight * (load(pixels, at - 1) - level)
        c, d = c + weight * (load(pixels, at) - level), d + weight * (load(pixels, at + 1) - level)
        e, f = e + weight * (load(pixels, at + 2) - level), f + weight * (load(pixels, at + 3) - level)
    even = a * _weight(x, 0) + e * _weight(x, 4) + c * _weight(x, 2)
    return level + (even + (b * _weight(x, 1) + f * _weight(x, 5) + d * _weight(x, 3)))


@inner_kernel
def _weights(fraction: float) -> Lanes:
    t = spread(fraction)
    return ((load(_TAPS, 0) * t + load(_TAPS, WIDTH)) * t + load(_TAPS, 2 * WIDTH)) * t + load(_TAPS, 3 * WIDTH)


@inner_kernel
def _weight(t: Lanes, tap: int) -> Lanes:
    return ((spread(_TAPS[0, tap]) * t + spread(_TAPS[1, tap])) * t + spread(_TAPS[2, tap])) * t + spread(_TAPS[3, tap])
