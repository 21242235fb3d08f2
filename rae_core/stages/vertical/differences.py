"""Height differences between two DEMs, on a lattice of the reference's pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import (
    PointMap,
    Shape,
    Window,
    clipped,
    lattice,
    mesh,
    relative,
    tiles,
    window_around,
    window_shape,
)
from rae_core.geometry.interpolation import bilinear
from rae_core.raster.warp import Warp
from rae_core.stages.vertical.constants import VERTICAL

_NODE_STEP = 4  # pixels between exactly mapped nodes


@dataclass(frozen=True)
class Dem:
    """A file of `shape`. `read` gives a window of it in metres, with NaN for what is not to be compared."""

    shape: Shape
    read: Callable[[Window], np.ndarray]

    def sampled(self, window: Window, stride: int) -> np.ndarray:
        """(3, rows, cols) at every `stride`-th pixel of a window: the height, and its change per column and per row."""
        out, side = np.empty([3, *(-(-side // stride) for side in window_shape(window))]), max(1024 // stride, 1)
        for part in tiles((out.shape[1], out.shape[2]), (side, side)):
            rows, cols = (
                slice(whole.start + axis.start * stride - 1, whole.start + (axis.stop - 1) * stride + 2)
                for whole, axis in zip(window, part, strict=True)
            )
            around, known = np.full(window_shape((rows, cols)), np.nan), clipped((rows, cols), self.shape)
            around[relative(known, (rows, cols))] = self.read(known)
            down, across = np.gradient(around)
            out[:, *part] = [each[1:-1:stride, 1:-1:stride] for each in (around, across, down)]
        return out

    def resampled(self, to_file: PointMap, window: Window, stride: int = 1) -> np.ndarray:
        """At every `stride`-th pixel of a window of another grid; cubic, as in the exports."""
        origin, shape = (window[1].start, window[0].start), window_shape(window)
        out = np.empty([-(-side // stride) for side in shape], np.float32)
        warp = Warp(lambda points: to_file(points + origin), shape, self.shape, "cubic", max(_NODE_STEP, stride))
        for part, (values,) in warp.tiles(lambda needed: self.read(needed)[None]):
            rows, cols = (slice(-(-axis.start // stride), -(-axis.stop // stride)) for axis in part)
            out[rows, cols] = values[-part[0].start % stride :: stride, -part[1].start % stride :: stride]
        return out


@dataclass(frozen=True)
class Differences:
    """On a lattice of the reference's pixels: its `heights`, and the template's less those, `before` and
    `after` registration. Each is (rows, cols), in metres, and NaN where unknown. `points` (rows, cols, 2) are the
    template's working pixels there, and `slopes` (rows, cols, 2) the reference's, per column and per row.
    """

    points: np.ndarray
    heights: np.ndarray
    slopes: np.ndarray
    before: np.ndarray
    after: np.ndarray


def sample_differences(
    dems: tuple[Dem, Dem], forward: PointMap, inverse: PointMap, nominal: PointMap, to_working: PointMap
) -> Differences | None:
    """For the reference and the template; None if they have too little in common.

    `forward` and `inverse` are any registration between the two files, and `nominal` is the `inverse` that their
    georeferencing gives. `to_working` takes the template's pixels to its working grid.
    """
    reference, template = dems
    window = clipped(window_around(forward(lattice(template.shape, 17)), 1), reference.shape)
    if not min(window_shape(window)):
        return None
    stride = math.ceil(math.sqrt(math.prod(window_shape(window)) / VERTICAL.most_samples))
    heights, *slopes = reference.sampled(window, stride)
    before, after = (template.resampled(mapping, window, stride) - heights for mapping in (nominal, inverse))
    rows, cols = (
        axis.start + 0.5 + stride * np.arange(0, side + 8, 8) for axis, side in zip(window, heights.shape, strict=True)
    )
    points = bilinear(to_working(inverse(mesh(cols, rows))), mesh(*map(np.arange, heights.shape[::-1])) / 8)
    after[np.isnan(points[..., 0])] = np.nan
    if np.isfinite(after).sum() < VERTICAL.fewest_samples:
        return None
    return Differences(points, heights, np.stack(slopes, axis=-1), np.where(np.isfinite(after), before, np.nan), after)
