"""Interpolation of images with NaN for invalid pixels.

A result is valid where the nearest pixel is. Beside invalid pixels every method falls back to a bilinear
mean of the valid ones, so that an edge neither rings nor recedes.
"""

import math
from typing import Literal

import numpy as np

from rae_core.imaging.cubic6 import cubic6
from rae_core.util.jit import inner_kernel, kernel, subroutine

Method = Literal["nearest", "bilinear", "cubic", "cubic6"]
REACH: dict[Method, int] = {"nearest": 0, "bilinear": 1, "cubic": 2, "cubic6": 3}


def warp(
    image: np.ndarray,
    nodes: np.ndarray,
    step: int,
    shape: tuple[int, int],
    method: Method,
    stretch: tuple[float, float] = (1.0, 1.0),
) -> np.ndarray:
    """Resample `image` into an array of `shape`.

    `nodes` (rows, cols, 2) holds the (col, row) in `image` of the centre of every `step`-th output pixel,
    and reaches past the last; positions between nodes are bilinear. `stretch` (cols, rows) widens the
    kernel, as a low-pass for decimation.
    """
    out = np.empty(shape, image.dtype)
    image, nodes = np.ascontiguousarray(image), np.ascontiguousarray(nodes)
    _warp(image, nodes, step, REACH[method], float(stretch[0]), float(stretch[1]), out)
    return out


@subroutine
def weight(distance: float, reach: int) -> float:
    """The tent (reach 1), or Keys' cubic on four points (2) or six points (3).

    The six-point cubic is exact on cubics. Lanczos kernels of that size displace a ramp by 0.02 px.
    """
    s = abs(distance)
    if s >= reach:
        return 0.0
    if reach == 1:
        return 1 - s
    if reach == 2:
        return (1.5 * s - 2.5) * s * s + 1 if s < 1 else ((2.5 - 0.5 * s) * s - 4) * s + 2
    if s < 1:
        return (4 / 3 * s - 7 / 3) * s * s + 1
    return ((3 - 7 / 12 * s) * s - 59 / 12) * s + 2.5 if s < 2 else ((s / 12 - 2 / 3) * s + 1.75) * s - 1.5


@subroutine
def _filtered(image: np.ndarray, x: float, y: float, reach: int, wide: float, high: float, across: np.ndarray) -> float:
    """Any kernel at index coordinates (x, y). The tent skips invalid pixels; the others give NaN."""
    rows, cols = image.shape
    left, right = math.floor(x - reach * wide) + 1, math.ceil(x + reach * wide)
    top, bottom = math.floor(y - reach * high) + 1, math.ceil(y + reach * high)
    if reach > 1 and (left < 0 or top < 0 or right > cols or bottom > rows):
        return np.nan
    left, right, top, bottom = max(left, 0), min(right, cols), max(top, 0), min(bottom, rows)
    width = 0.0
    for n in range(right - left):
        across[n] = weight((left + n - x) / wide, reach)
        width += across[n]
    summed, weights = 0.0, 0.0
    for row in range(top, bottom):
        line, in_row, used = image[row, left:right], 0.0, width
        for n in range(right - left):
            if reach == 1 and line[n] != line[n]:
                used -= across[n]
            else:
                in_row += across[n] * line[n]
        down = weight((row - y) / high, reach)
        summed += down * in_row
        weights += down * used
    return summed / weights


@inner_kernel
def _nearest(image: np.ndarray, x: float, y: float) -> float:
    if -0.5 <= x < image.shape[1] - 0.5 and -0.5 <= y < image.shape[0] - 0.5:
        return image[int(y + 0.5), int(x + 0.5)]
    return np.nan


@inner_kernel
def bilinear_at(values: np.ndarray, x: float, y: float) -> float:
    """`geometry.interpolation.bilinear` for kernels: one point, at index coordinates (x, y)."""
    rows, cols = values.shape
    x, y = min(max(x, 0.0), cols - 1.0), min(max(y, 0.0), rows - 1.0)
    left, top = int(x), int(y)
    right, bottom = min(left + 1, cols - 1), min(top + 1, rows - 1)
    upper = values[top, left] + (x - left) * (values[top, right] - values[top, left])
    lower = values[bottom, left] + (x - left) * (values[bottom, right] - values[bottom, left])
    return upper + (y - top) * (lower - upper)


@inner_kernel
def _narrow(image: np.ndarray, x: float, y: float, reach: int) -> float:
    """The tent or the four-point cubic, unstretched, at index coordinates (x, y); NaN if any tap is invalid."""
    if not (reach - 1 <= x < image.shape[1] - reach and reach - 1 <= y < image.shape[0] - reach):
        return np.nan
    col, row = int(x), int(y)
    if reach == 1:
        return bilinear_at(image, x, y)
    across, down, summed = _four_weights(x - col), _four_weights(y - row), 0.0
    for i in range(4):
        in_row = 0.0
        for j in range(4):
            in_row += across[j] * image[np.uint64(row - 1 + i), np.uint64(col - 1 + j)]
        summed += down[i] * in_row
    return summed


@inner_kernel
def _four_weights(t: float) -> tuple[float, float, float, float]:
    """`weight` at the taps −1 to 2, without its branches."""
    s = 1 - t
    return -t * s * s / 2, (1.5 * t - 2.5) * t * t + 1, (1.5 * s - 2.5) * s * s + 1, -s * t * t / 2


@kernel
def _warp(
    image: np.ndarray, nodes: np.ndarray, step: int, reach: int, wide: float, high: float, out: np.ndarray
) -> None:
    across = np.empty(int(6 * wide) + 2)
    plain = reach == 3 and wide == 1 and high == 1 and image.itemsize == 4  # `cubic6` has float32's precision
    line, xs, ys = np.empty((nodes.shape[1], 2)), np.empty(out.shape[1]), np.empty(out.shape[1])
    quick = np.full(out.shape[1], np.nan, np.float32)
    for row in range(out.shape[0]):
        _positions(nodes, row, step, line, xs, ys)
        if plain:
            quick = cubic6(image, (np.intp(0), np.intp(0)), xs, ys)
        _fill_row(image, xs, ys, quick, plain, reach, wide, high, across, out[row])


@subroutine
def _positions(nodes: np.ndarray, row: int, step: int, line: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> None:
    """Fill `xs` and `ys` with the index coordinates of an output row. `line` is scratch."""
    above, down = row // step, (row % step) / step
    for node in range(len(line)):
        for axis in range(2):
            upper = nodes[above, node, axis]
            line[node, axis] = upper + down * (nodes[above + 1, node, axis] - upper) - 0.5
    for node in range(-(-len(xs) // step)):
        x0, y0 = line[node, 0], line[node, 1]
        dx, dy = (line[node + 1, 0] - x0) / step, (line[node + 1, 1] - y0) / step
        for n in range(min(step, len(xs) - node * step)):
            col = np.uintp(node * step + n)
            xs[col], ys[col] = x0 + n * dx, y0 + n * dy


@subroutine
def _fill_row(
    image: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    quick: np.ndarray,
    plain: bool,
    reach: int,
    wide: float,
    high: float,
    across: np.ndarray,
    out: np.ndarray,
) -> None:
    """If the kernel is the `plain` six-point cubic, `quick` has its values already."""
    narrow = 0 < reach < 3 and wide == 1 and high == 1
    for col in range(len(xs)):
        value = _narrow(image, xs[col], ys[col], reach) if narrow else quick[col]
        if value != value:
            x, y = xs[col], ys[col]
            value = _nearest(image, x, y)
            if reach and value == value:
                value = np.nan if plain or narrow else _filtered(image, x, y, reach, wide, high, across)
                if value != value:
                    value = _filtered(image, x, y, 1, wide, high, across)
        out[col] = value
