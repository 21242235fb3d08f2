"""Keys' six-point cubic in vector lanes: the innermost loop of matching and of resampling."""

import numpy as np

from rae_core.util.jit import inner_kernel, kernel, subroutine
from rae_core.util.lanes import (
    WIDE,
    WIDTH,
    Lanes,
    lane,
    load,
    load_six,
    load_wide,
    multiply_add,
    spread,
    spread_wide,
    store_first,
    total,
)

Origin = tuple[int | np.intp, int | np.intp]  # kernels pass np.intp: each literal would be compiled anew

# The weight of each tap, from −2 to 3, as a polynomial in the fraction: from the cube down to the constant.
_TWELFTHS = (1, -7, 16, -16, 7, -1), (-2, 15, -28, 20, -6, 1), (1, -8, 0, 8, -1, 0), (0, 0, 12, 0, 0, 0)
_TAPS = (np.pad(_TWELFTHS, ((0, 0), (0, 2))) / 12).astype(np.float32)
_SHORTEST_RUN = 3  # points, from which lanes are faster


@kernel
def cubic6(image: np.ndarray, origin: Origin, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """float32 (n,) at index coordinates; NaN where any tap is invalid. The image starts at the (col, row) `origin`.

    The origin comes off the whole part alone, so that no result depends on the window. Points in consecutive
    pixels are taken several at a time, by the same operations in the same order.
    """
    (rows, cols), count = image.shape, len(xs)
    fractions, out = np.zeros((2, count + WIDE), np.float32), np.empty(count, np.float32)
    across, down = fractions[0], fractions[1]
    places = np.empty(count, np.float64)  # of the pixel at or before each point
    for n in range(count):
        col, row = np.floor(xs[n]), np.floor(ys[n])
        across[n], down[n], col, row = xs[n] - col, ys[n] - row, col - origin[0], row - origin[1]
        inside = (col >= 2) & (row >= 2) & (col < cols - 3) & (row < rows - 3)
        places[n] = row * cols + col if inside else -2.0
    _interpolate(image.reshape(-1), cols, places, across, down, out)
    return out


@subroutine
def _interpolate(
    pixels: np.ndarray, cols: int, places: np.ndarray, across: np.ndarray, down: np.ndarray, out: np.ndarray
) -> None:
    start, last = 0, len(pixels) - 3 * cols - 3 - WIDE  # beyond it, wide lanes would leave the image
    while start < len(out):
        place, end = places[np.uintp(start)], start + 1
        while end < len(out) and places[np.uintp(end)] == place + (end - start):
            end += 1
        while end - start >= _SHORTEST_RUN and place <= last:
            values = _many(pixels, int(place), cols, load_wide(across, start), load_wide(down, start))
            store_first(out, start, values, end - start)
            start, place = start + WIDE, place + WIDE
        for n in range(start, end):
            out[n] = _one(pixels, int(places[n]), cols, across[n], down[n]) if place >= 0 else np.nan
        start = end


@inner_kernel
def _one(pixels: np.ndarray, place: int, cols: int, x: float, y: float) -> float:
    """A lane for each column of taps. Sums of differences keep float32 precise, and flat ground exactly flat."""
    level, down, sums = np.float32(pixels[place]), weights(y), spread(0.0)
    for i in range(6):
        sums = multiply_add(lane(down, i), load_six(pixels, place + (i - 2) * cols - 2) - level, sums)
    return level + total(sums * weights(x))


@inner_kernel
def _many(pixels: np.ndarray, place: int, cols: int, x: Lanes, y: Lanes) -> Lanes:
    """A lane for each point."""
    level = load_wide(pixels, place)
    a = b = c = d = e = f = spread_wide(0.0)
    for i in range(6):
        weight, at = _weight(y, i), place + (i - 2) * cols
        a = multiply_add(weight, load_wide(pixels, at - 2) - level, a)
        b = multiply_add(weight, load_wide(pixels, at - 1) - level, b)
        c = multiply_add(weight, load_wide(pixels, at) - level, c)
        d = multiply_add(weight, load_wide(pixels, at + 1) - level, d)
        e = multiply_add(weight, load_wide(pixels, at + 2) - level, e)
        f = multiply_add(weight, load_wide(pixels, at + 3) - level, f)
    even = a * _weight(x, 0) + e * _weight(x, 4) + c * _weight(x, 2)
    return level + (even + (b * _weight(x, 1) + f * _weight(x, 5) + d * _weight(x, 3)))


@inner_kernel
def weights(t: float) -> Lanes:
    """Of the six taps, for a point that lies the fraction `t` past the third."""
    linear = multiply_add(load(_TAPS, 0), t, load(_TAPS, WIDTH))
    return multiply_add(multiply_add(linear, t, load(_TAPS, 2 * WIDTH)), t, load(_TAPS, 3 * WIDTH))


@inner_kernel
def _weight(t: Lanes, tap: int) -> Lanes:
    linear = multiply_add(_TAPS[0, tap], t, _TAPS[1, tap])
    return multiply_add(multiply_add(linear, t, _TAPS[2, tap]), t, _TAPS[3, tap])
