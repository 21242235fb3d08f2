"""A regular grid of pixels on the ground."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rae_core.geometry import affine

Shape = tuple[int, int]
Window = tuple[slice, slice]
PointMap = Callable[[np.ndarray], np.ndarray]  # from points (..., 2) to points


@dataclass(frozen=True)
class Grid:
    """`transform` takes (col, row), from the outer corner of the first pixel, to (x, y) in `crs`.

    `crs` is an authority code or WKT, or None for a picture without one. `shape` is (rows, cols).
    """

    crs: str | None
    transform: affine.AffineCoefficients
    shape: Shape

    @property
    def pixel_size(self) -> float:
        """The side of a square of one pixel's area, in the units of `crs`."""
        return affine.pixel_size(affine.linear_part(self.transform))

    def to_ground(self, pixels: np.ndarray) -> np.ndarray:
        return affine.apply(self.transform, pixels)

    def to_pixels(self, ground: np.ndarray) -> np.ndarray:
        return affine.apply(affine.invert(self.transform), ground)


def mesh(cols: ArrayLike, rows: ArrayLike) -> np.ndarray:
    """Every (col, row) of two axes, shaped (rows, cols, 2)."""
    cols, rows = np.ravel(cols), np.ravel(rows)
    points = np.empty((len(rows), len(cols), 2))
    points[..., 0], points[..., 1] = cols, rows[:, None]
    return points


def lattice(shape: Shape, count: int) -> np.ndarray:
    """(count², 2) points that span an image from corner to corner."""
    return mesh(np.linspace(0, shape[1], count), np.linspace(0, shape[0], count)).reshape(-1, 2)


def inside(points: np.ndarray, shape: Shape, margin: float = 0.0) -> np.ndarray:
    """Which points (..., 2) lie in an image, or within `margin` pixels of it."""
    cols, rows = points[..., 0], points[..., 1]
    return (cols >= -margin) & (cols <= shape[1] + margin) & (rows >= -margin) & (rows <= shape[0] + margin)


def tiles(shape: Shape, size: Shape) -> Iterator[Window]:
    """Windows of at most `size` that cover an image, row by row."""
    for top in range(0, shape[0], size[0]):
        for left in range(0, shape[1], size[1]):
            yield slice(top, min(top + size[0], shape[0])), slice(left, min(left + size[1], shape[1]))


def factor_for(area: float, most: float) -> int:
    """The least power of two that decimates `area` pixels to `most`."""
    return 2 ** max(math.ceil(math.log2(max(area, 1) / most) / 2), 0)


def whole(shape: Shape) -> Window:
    return slice(0, shape[0]), slice(0, shape[1])


def window_shape(window: Window) -> Shape:
    return window[0].stop - window[0].start, window[1].stop - window[1].start


def window_origin(window: Window) -> tuple[int, int]:
    """The (col, row) of its first pixel."""
    return window[1].start, window[0].start


def window_around(points: np.ndarray, margin: float) -> Window:
    """The window that holds the finite ones of some points (..., 2), and a margin; empty without any."""
    finite = np.isfinite(points[..., 0] + points[..., 1])
    if not finite.any():
        return slice(0, 0), slice(0, 0)
    rows, cols = (points[..., axis][finite] for axis in (1, 0))
    return (
        slice(int(np.floor(rows.min() - margin)), int(np.ceil(rows.max() + margin))),
        slice(int(np.floor(cols.min() - margin)), int(np.ceil(cols.max() + margin))),
    )


def grown(window: Window, margin: int) -> Window:
    rows, cols = (slice(axis.start - margin, axis.stop + margin) for axis in window)
    return rows, cols


def clipped(window: Window, shape: Shape) -> Window:
    """The part inside an image, which may be empty."""
    rows, cols = (
        slice(min(max(axis.start, 0), side), min(max(axis.stop, 0), side))
        for axis, side in zip(window, shape, strict=True)
    )
    return rows, cols


def moved(window: Window, cols: int, rows: int) -> Window:
    return slice(window[0].start + rows, window[0].stop + rows), slice(window[1].start + cols, window[1].stop + cols)


def relative(window: Window, outer: Window) -> Window:
    """A window as an index into the array of another."""
    return moved(window, -outer[1].start, -outer[0].start)
