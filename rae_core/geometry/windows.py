"""Windows of one grid that may reach beyond it, as those of a stack's scenes do."""

from collections.abc import Iterable

import numpy as np

from rae_core.geometry.grid import Window, lattice, mesh, window_around, window_origin, window_shape

Bounds = tuple[int, int, int, int]  # a window in a form that can be stored: left, top, right, bottom


def bounds_of(window: Window) -> Bounds:
    return window[1].start, window[0].start, window[1].stop, window[0].stop


def window_of(bounds: Bounds) -> Window:
    return slice(bounds[1], bounds[3]), slice(bounds[0], bounds[2])


def corners_of(window: Window) -> np.ndarray:
    """(4, 2), as (col, row)."""
    return lattice(window_shape(window), 2) + window_origin(window)


def indices_of(window: Window) -> np.ndarray:
    """(rows, cols, 2): the (col, row) index of each pixel."""
    return mesh(*(np.arange(axis.start, axis.stop) for axis in window[::-1]))


def union(windows: Iterable[Window]) -> Window:
    """The least window that holds them all."""
    return window_around(np.vstack([corners_of(window) for window in windows]), 0)


def intersection(first: Window, second: Window) -> Window:
    """It may be empty."""
    starts = [max(own.start, other.start) for own, other in zip(first, second, strict=True)]
    rows, cols = (
        slice(start, max(min(own.stop, other.stop), start))
        for start, own, other in zip(starts, first, second, strict=True)
    )
    return rows, cols
