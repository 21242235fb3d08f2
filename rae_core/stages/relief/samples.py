"""Small samples of a band, from which stage 1 judges it."""

import numpy as np

from rae_core.geometry.grid import Window, window_shape
from rae_core.imaging.blocks import block_decimation
from rae_core.imaging.gaps import bridge_gaps
from rae_core.imaging.upsampling import is_very_smooth, upsampling_factor
from rae_core.raster.read.pixels import Band
from rae_core.stages.relief.constants import RELIEF


def small_patches(band: Band, window: Window, stride: int = 1) -> np.ndarray:
    """(n, side, side) from all over a window, of every `stride`-th pixel."""
    stride = max(min(stride, min(window_shape(window)) // RELIEF.sample_side), 1)
    side = min(RELIEF.sample_side * stride, *window_shape(window))
    for count in (6, 15):
        # The last comes first, to find a truncated file at once.
        tops, lefts = (np.linspace(axis.stop - side, axis.start, count) for axis in window)
        patches = np.concatenate(_lattice(band, tops, lefts, side, stride))
        if np.isfinite(patches).sum() >= 4 * patches[0].size:
            break
    return patches


def large_patches(band: Band, window: Window, count: int = 3, stride: int = 1) -> np.ndarray:
    """(rows, cols, side, side): a lattice of up to `count`² patches that do not overlap, with their gaps bridged."""
    shape = window_shape(window)
    counts = [int(np.clip(length // (RELIEF.patch_side * stride * 3 // 4), 2, count)) for length in shape]
    side = max(min(RELIEF.patch_side * stride, *np.floor_divide(shape, counts).tolist()), 1)
    tops, lefts = (
        axis.start + np.maximum((np.arange(n) + 0.5) * length / n - side / 2, 0)
        for axis, length, n in zip(window, shape, counts, strict=True)
    )
    return np.array([[bridge_gaps(patch, 2) for patch in row] for row in _lattice(band, tops, lefts, side, stride)])


def pixel_grid(band: Band, window: Window, patches: np.ndarray) -> tuple[tuple[float, float], float]:
    """The band's `upsampling_factor` and `block_decimation`, given its large patches (n, side, side)."""
    upsampling, blocks = upsampling_factor(patches), block_decimation(patches)
    if blocks > 1 and max(upsampling) < 6:  # coarsely quantised blocks pass for a grid of 8/2 to 8/5 pixels
        return (1.0, 1.0), blocks
    if is_very_smooth(patches):  # the old grid may be too wide for a patch, which then shows a fraction of it
        wide = upsampling_factor(np.concatenate(large_patches(band, window, stride=RELIEF.wide_stride)))
        if min(wide) > max(1, 1.5 * max(upsampling) / RELIEF.wide_stride):
            return (wide[0] * RELIEF.wide_stride, wide[1] * RELIEF.wide_stride), blocks
    return upsampling, blocks


def _lattice(band: Band, tops: np.ndarray, lefts: np.ndarray, side: int, stride: int) -> np.ndarray:
    rows, cols = ([slice(start, start + side) for start in starts.astype(int).tolist()] for starts in (tops, lefts))
    return np.array([[band.read((row, col))[::stride, ::stride].copy() for col in cols] for row in rows])
