"""Height differences between two DEMs, on a lattice of the reference's pixels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rae_core.geometry.grid import (
    PointMap,
    Shape,
    Window,
    clipped,
    grown,
    lattice,
    mesh,
    moved,
    relative,
    tiles,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.geometry.interpolation import bilinear
from rae_core.raster.grids.warp import Warp
from rae_core.raster.masks.exclusion import Cover
from rae_core.stages.vertical.constants import VERTICAL

_NODE_STEP = 4  # pixels between exactly mapped nodes
_POINT_STEP = 8
_TILE = 1024


class Derivatives(NamedTuple):
    """The first and second differences of heights, each (..., 2) along columns and rows. NaN beside a void."""

    slopes: np.ndarray
    bends: np.ndarray

    @classmethod
    def of(cls, around: np.ndarray, stride: int = 1) -> "Derivatives":
        """At every `stride`-th pixel of heights (..., rows + 2, cols + 2), which have a margin of one pixel."""
        inner, before, after = slice(1, -1, stride), slice(0, -2, stride), slice(2, None, stride)
        behind = np.stack([around[..., inner, before], around[..., before, inner]], axis=-1)
        ahead = np.stack([around[..., inner, after], around[..., after, inner]], axis=-1)
        return cls((ahead - behind) / 2, ahead + behind - 2 * around[..., inner, inner, None])

    def in_metres(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope as a tangent, and the larger curvature in 1/m. `steps` (2, 2) are a column's and a row's metres."""
        sizes = np.linalg.norm(steps, axis=0)
        return np.linalg.norm(self.slopes / sizes, axis=-1), np.max(np.abs(self.bends) / sizes**2, axis=-1)


@dataclass(frozen=True)
class Dem:
    """A file of `shape`. `read` gives a window of it in metres, with NaN for what is not to be compared."""

    shape: Shape
    read: Callable[[Window], np.ndarray]

    def padded(self, window: Window) -> np.ndarray:
        """A window that may reach beyond the file, with NaN there."""
        known = clipped(window, self.shape)
        heights = np.full(window_shape(window), np.nan, np.float32)
        if min(window_shape(known)):
            heights[relative(known, window)] = self.read(known)
        return heights

    def sampled(self, window: Window, stride: int) -> tuple[np.ndarray, Derivatives]:
        """At every `stride`-th pixel: heights (rows, cols), and their derivatives."""
        around = self.padded(grown(window, 1)).astype(float)
        return around[1:-1:stride, 1:-1:stride], Derivatives.of(around, stride)

    def resampled(self, to_file: PointMap, window: Window, stride: int = 1) -> np.ndarray:
        """At every `stride`-th pixel of a window of another grid; cubic, as in the exports."""
        origin, shape = window_origin(window), window_shape(window)
        out = np.empty([-(-side // stride) for side in shape], np.float32)
        warp = Warp(lambda points: to_file(points + origin), shape, self.shape, "cubic", max(_NODE_STEP, stride))
        for part, (values,) in warp.tiles(lambda needed: self.read(needed)[None]):
            rows, cols = (slice(-(-axis.start // stride), -(-axis.stop // stride)) for axis in part)
            out[rows, cols] = values[-part[0].start % stride :: stride, -part[1].start % stride :: stride]
        return out


@dataclass(frozen=True)
class DemPair:
    """Two DEMs, and the maps between the pixels of their files.

    `forward` takes the template's to the reference's, by any registration, and `inverse` back. `nominal` is the
    `inverse` that their georeferencing gives. `to_working` takes the template's pixels to its working grid.
    """

    reference: Dem
    template: Dem
    forward: PointMap
    inverse: PointMap
    nominal: PointMap
    to_working: PointMap


@dataclass(frozen=True)
class Differences:
    """At n of the reference's pixels, which lie on a lattice of every `stride`-th, at (row, col) `indices` (n, 2).

    `heights` (n,) are the reference's, in metres, and `slopes` (n, 2) their change per column and per row.
    `before` and `after` (n,) are the template's heights less those, as georeferenced and as registered.
    `points` (n, 2) are the template's working pixels there. `bends` are as in `Derivatives`. Only they, `slopes`
    and `before` may be NaN.
    """

    indices: np.ndarray
    points: np.ndarray
    heights: np.ndarray
    slopes: np.ndarray
    before: np.ndarray
    after: np.ndarray
    stride: int = 1
    bends: np.ndarray | None = None

    @property
    def derivatives(self) -> Derivatives:
        return Derivatives(self.slopes, np.zeros_like(self.slopes) if self.bends is None else self.bends)

    @property
    def area(self) -> int:
        """The number of reference pixels that the samples stand for."""
        return len(self.after) * self.stride**2


def sample_differences(pair: DemPair, left_out: Cover | None = None) -> Differences | None:
    """Over the ground that both DEMs hold; None if there is too little.

    `left_out` tells which pixels of a window of the reference to skip. The lattice is the finer for it, so that
    ground as thin as a road still gets its samples.
    """
    window = clipped(window_around(pair.forward(lattice(pair.template.shape, 17)), 1), pair.reference.shape)
    area = math.prod(window_shape(window))
    if left_out:
        area -= sum(int(left_out(part).sum()) for part in _parts(window, 1))
    if not area:
        return None
    stride = math.ceil(math.sqrt(area / VERTICAL.most_samples))
    parts = [found for part in _parts(window, stride) if (found := _sample_part(pair, part, stride, left_out))]
    if sum(len(part[0]) for part in parts) < VERTICAL.fewest_samples:
        return None
    pixels, points, heights, slopes, before, after, bends = (np.concatenate(each) for each in zip(*parts, strict=True))
    indices = (pixels - pixels.min(axis=0)) // stride
    return Differences(indices, points, heights, slopes, before, after, stride, bends)


def _parts(window: Window, stride: int) -> list[Window]:
    """Tiles of a window, each of which starts on its lattice."""
    side = stride * max(_TILE // stride, 1)
    return [moved(part, *window_origin(window)) for part in tiles(window_shape(window), (side, side))]


def _sample_part(pair: DemPair, window: Window, stride: int, left_out: Cover | None) -> tuple[np.ndarray, ...] | None:
    """The (row, col) of each valid sample in the reference, and then the arrays of `Differences` in their order."""
    heights, (slopes, bends) = pair.reference.sampled(window, stride)
    if left_out:
        heights[left_out(window)[::stride, ::stride]] = np.nan
    if np.isnan(heights).all():
        return None
    before, after = (pair.template.resampled(to, window, stride) - heights for to in (pair.nominal, pair.inverse))
    indices = np.argwhere(np.isfinite(after))

    # The way to the working grid is smooth and costly, so it is exact at every few samples only.
    rows, cols = (np.arange(0, side + _POINT_STEP, _POINT_STEP) for side in heights.shape)
    nodes = pair.to_working(pair.inverse(stride * mesh(cols, rows) + window_origin(window) + 0.5))
    points = bilinear(nodes, indices[:, ::-1] / _POINT_STEP)
    placed = np.isfinite(points[:, 0])
    at = tuple(indices[placed].T)
    pixels = stride * indices[placed] + window_origin(window)[::-1]
    return pixels, points[placed], heights[at], slopes[at], before[at], after[at], bends[at]
