"""Resampling a raster tile by tile through any mapping, reading only what each tile needs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import (
    PointMap,
    Shape,
    Window,
    clipped,
    lattice,
    mesh,
    tiles,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.geometry.interpolation import bilinear
from rae_core.imaging.resample import REACH, Method, warp
from rae_core.util.threads import in_threads

SMOOTH_STEP = 16  # pixels between exactly mapped nodes; a map projection is straight to 0.001 px over this
_SOURCE_SIDE = 1024
Stretch = tuple[float, float]
Kernel = Callable[[np.ndarray, np.ndarray, int, Shape, Stretch], np.ndarray]  # `warp` with its method chosen


@dataclass(frozen=True)
class Warp:
    """`to_source` takes (col, row) of an output of `shape` to those of a source of `source_shape`."""

    to_source: PointMap
    shape: Shape
    source_shape: Shape
    method: Method
    step: int = SMOOTH_STEP
    detail: float = 1.0  # source pixels: anything finer is removed, however fine the output

    def stretch(self) -> tuple[float, float]:
        """Source (cols, rows) per output pixel where that is decimation, else 1."""
        points, span = lattice(self.shape, 5), 32
        spans = [self.to_source(points + step) - self.to_source(points) for step in span * np.eye(2)]
        sizes = np.hypot(*spans) / span
        sizes = sizes[np.isfinite(sizes).all(axis=1)]
        wide, high = np.median(sizes, axis=0).tolist() if len(sizes) else (1.0, 1.0)
        wide, high = max(wide, self.detail), max(high, self.detail)
        return wide if wide > 1.05 else 1.0, high if high > 1.05 else 1.0

    def nodes(self, window: Window) -> np.ndarray:
        axes = [np.arange(axis.start, axis.stop + self.step, self.step) + 0.5 for axis in window]
        return self.to_source(mesh(axes[1], axes[0]))

    def evaluated(self, smooth: Callable[[np.ndarray], np.ndarray], window: Window) -> np.ndarray:
        """(rows, cols): a smooth function of source pixels (..., 2), at the pixels of an output window."""
        rows, cols = window_shape(window)
        return bilinear(smooth(self.nodes(window)), mesh(np.arange(cols), np.arange(rows)) / self.step).astype(
            np.float32
        )

    def tiles(self, read: Callable[[Window], np.ndarray], bands: int = 1) -> Iterator[tuple[Window, np.ndarray]]:
        """Each output window, with its (bands, rows, cols) resampled from those that `read` returns."""

        def by_method(layer: np.ndarray, nodes: np.ndarray, step: int, shape: Shape, stretch: Stretch) -> np.ndarray:
            return warp(layer, nodes, step, shape, self.method, stretch)

        return self.tiles_by(read, [by_method] * bands, REACH[self.method])

    def tiles_by(
        self, read: Callable[[Window], np.ndarray], kernels: Sequence[Kernel], reach: int
    ) -> Iterator[tuple[Window, np.ndarray]]:
        """The same with a kernel for each band, none of which reaches further than `reach` source pixels."""
        stretch, bands = self.stretch(), len(kernels)
        side = max(16, 2 ** int(math.log2(_SOURCE_SIDE / max(stretch) / math.sqrt(math.ceil(bands / 4)))))
        margin = reach * max(stretch) + 1

        def fetch(window: Window) -> tuple[Window, np.ndarray, np.ndarray | None]:
            nodes = self.nodes(window)
            needed = clipped(window_around(nodes, margin), self.source_shape)
            return window, nodes - window_origin(needed), read(needed) if min(window_shape(needed)) else None

        def resample(job: tuple[Window, np.ndarray, np.ndarray | None]) -> tuple[Window, np.ndarray]:
            window, nodes, layers = job
            shape = window_shape(window)
            if layers is None:
                return window, np.full((bands, *shape), np.nan, np.float32)
            pairs = zip(kernels, layers, strict=True)
            return window, np.stack([kernel(layer, nodes, self.step, shape, stretch) for kernel, layer in pairs])

        # Reading stays in the caller's thread, since a dataset is not safe in two.
        return in_threads(resample, map(fetch, tiles(self.shape, (side, side))))
