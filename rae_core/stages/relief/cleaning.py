"""Removing what is fixed to a file's pixel grid, before it can capture a match or spoil a fragment."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rae_core.geometry.grid import Shape, Window, clipped, grown, relative
from rae_core.imaging.gaps import bridge_gaps
from rae_core.imaging.oblique_stripes import REACH, without_stripes
from rae_core.imaging.stripes import Stripes, column_steps, has_stripes
from rae_core.stages.relief.constants import RELIEF

Reader = Callable[[Window], np.ndarray]
_CHUNK = 2048  # columns that are held at a time


def cleaned(
    read: Reader, shape: Shape, window: Window, patches: np.ndarray, angle: float | None
) -> tuple[Reader, tuple[str, ...]]:
    """A reader of the same band with its narrow gaps bridged and its flaws removed, and their names.

    `window` is the part that will be needed, and `patches` (rows, cols, side, side) are a lattice over it.
    Stripes along rows and columns are found here; oblique ones are removed if their `angle` is given.
    """
    removed = []
    if has_stripes(patches):
        read = _destriped(read, window)
        removed.append("column stripes")
    if has_stripes(patches.transpose(1, 0, 3, 2)):
        read = _transposed(_destriped(_transposed(read), window[::-1]))
        removed.append("row stripes")
    if angle is not None:
        read = _filtered(read, shape, REACH, lambda pixels: without_stripes(pixels, angle))
        removed.append("oblique stripes")
    return _filtered(read, shape, RELIEF.widest_gap + 1, _bridged), tuple(removed)


def _bridged(pixels: np.ndarray) -> np.ndarray:
    return bridge_gaps(pixels, RELIEF.widest_gap) if np.isnan(pixels).any() else pixels


def _filtered(read: Reader, shape: Shape, margin: int, change: Callable[[np.ndarray], np.ndarray]) -> Reader:
    def filtered(window: Window) -> np.ndarray:
        padded = clipped(grown(window, margin), shape)
        return np.ascontiguousarray(change(read(padded))[relative(window, padded)])

    return filtered


def _transposed(read: Reader) -> Reader:
    return lambda window: np.ascontiguousarray(read(window[::-1]).T)


def _destriped(read: Reader, window: Window) -> Reader:
    """Stripes are measured on 16 strips across the window, which are all of a small one."""
    rows, cols = window
    edges = np.linspace(rows.start, rows.stop, 17).astype(int).tolist()
    strips = [slice(top, min(top + RELIEF.stripe_rows // 16, end)) for top, end in pairwise(edges) if end > top]
    level, steps = None, []
    for left in range(cols.start, cols.stop - 1, _CHUNK):
        sample = np.vstack([read((strip, slice(left, min(left + _CHUNK + 1, cols.stop)))) for strip in strips])
        if level is None and np.isfinite(sample).any():
            level = float(np.nanmedian(sample))
        steps.append(column_steps(sample, level or 0.0))
    stripes = Stripes.from_steps(cols.start, level or 0.0, np.concatenate(steps, axis=-1))
    return lambda part: stripes.removed(read(part), part[1])
