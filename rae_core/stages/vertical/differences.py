"""Height differences between two DEMs, on a lattice of the reference's pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import PointMap, Shape, Window, clipped, lattice, mesh, window_around, window_shape
from rae_core.geometry.interpolation import bilinear
from rae_core.raster.warp import Warp
from rae_core.stages.vertical.constants import VERTICAL

_NODE_STEP = 4  # pixels between exactly mapped nodes


@dataclass(frozen=True)
class Dem:
    """A file of `shape`. `read` gives a window of it in metres, with NaN for what is not to be compared."""

    shape: Shape
    read: Callable[[Window], np.ndarray]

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
    """At every `stride`-th pixel of the reference: its `heights`, and the template's less those, `before` and
    `after` registration. Each is (rows, cols), in metres, and NaN where unknown. `points` (rows, cols, 2) are the
    template's working pixels there.
    """

    points: np.ndarray
    heights: np.ndarray
    before: np.ndarray
    after: np.ndarray
    stride: int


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
    heights = reference.resampled(lambda points: points, window, stride).astype(float)
    before, after = (template.resampled(mapping, window, stride) - heights for mapping in (nominal, inverse))
    rows, cols = (
        axis.start + 0.5 + stride * np.arange(0, side + 8, 8) for axis, side in zip(window, heights.shape, strict=True)
    )
    points = bilinear(to_working(inverse(mesh(cols, rows))), mesh(*map(np.arange, heights.shape[::-1])) / 8)
    after[np.isnan(points[..., 0])] = np.nan
    if np.isfinite(after).sum() < VERTICAL.fewest_samples:
        return None
    return Differences(points, heights, np.where(np.isfinite(after), before, np.nan), after, stride)
