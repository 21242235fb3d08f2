"""Separable filters of float32 images. They are several times as fast as SciPy's, which work in float64."""

import math

import numpy as np

from rae_core.util.jit import kernel, subroutine
from rae_core.util.lanes import WIDE, load_first, load_wide, multiply_add, spread_wide, store, store_first


def gaussian(width: float, reach: int | None = None) -> np.ndarray:
    """Taps from −`reach` to `reach`, by default three widths, with a standard deviation of `width` and a sum of 1."""
    reach = math.ceil(3 * width) if reach is None else reach
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def box(count: int) -> np.ndarray:
    """The taps of a mean."""
    return np.full(count, 1 / count, np.float32)


def tent(radius: int) -> np.ndarray:
    """Taps that fall linearly to either side, with a sum of 1."""
    return ((radius + 1 - np.abs(np.arange(-radius, radius + 1))) / (radius + 1) ** 2).astype(np.float32)


def smoothed(planes: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Each of the `planes` (..., rows, cols) `convolved`, as float32."""
    stack = np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
    filtered = convolved(stack[0], taps) if len(stack) == 1 else np.array([convolved(plane, taps) for plane in stack])
    return filtered.reshape(planes.shape)


def local_mean(planes: np.ndarray, weight: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The mean of `planes` (..., rows, cols) under the `taps` and a `weight` (rows, cols); zero far from any weight."""
    return smoothed(planes * weight, taps) / (smoothed(weight, taps) + np.float32(1e-6))


@kernel
def convolved(values: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """(rows, cols) filtered by an odd number of taps along both axes, with zeros beyond the edges."""
    out = np.empty(values.shape, np.float32)
    _convolve(values, taps, np.zeros(values.shape[1] + len(taps) + 2 * WIDE, np.float32), out)
    return out


@subroutine
def _convolve(values: np.ndarray, taps: np.ndarray, line: np.ndarray, out: np.ndarray) -> None:
    (rows, cols), reach = values.shape, len(taps) // 2
    for row in range(rows):
        first, last = max(reach - row, 0), min(len(taps), rows - row + reach)
        for col in range(0, cols, WIDE):
            sums = spread_wide(0.0)
            for n in range(first, last):
                sums = multiply_add(
                    taps[np.uintp(n)], load_first(values, (row - reach + n) * cols + col, cols - col), sums
                )
            store(line, reach + col, sums)
        for col in range(0, cols, WIDE):
            sums = spread_wide(0.0)
            for n in range(len(taps)):
                sums = multiply_add(taps[n], load_wide(line, col + n), sums)
            store_first(out, row * cols + col, sums, cols - col)
