"""The frame of a stack: one working lattice, of which each scene has a window, and one grid for the outputs."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, Window, inside, lattice, whole, window_around, window_origin, window_shape
from rae_core.geometry.windows import Bounds, bounds_of, corners_of, window_of
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.settings import Modality
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.graph import Inventory, Overlaps

_CELLS, _SAMPLES = 64, 127  # along a side of a scene, and points on its valid ground
_REMEMBERED = 2**22  # overlaps of two scenes, at 9 bytes each


@dataclass(frozen=True)
class StackFrame:
    """`working` gives the pixels in which the stack is adjusted; scenes may lie beyond its shape.

    `output` is the grid of the registered scenes, and `crs` that of their coordinates. A picture's coordinates are its
    pixels, so its grid stays as it is, and the rasters have an `extent` beyond it.
    """

    working: Grid
    output: Georeference
    crs: str | None
    extent: Bounds | None = None

    @classmethod
    def like(cls, frame: WorkingGridMapping, crs: str | None) -> "StackFrame":
        """That of one scene. GCPs and RPCs cannot be extended, so they give way to the working grid."""
        own, grid = frame.georeference, frame.grid
        regular = own.method in ("geotransform", "none")
        return cls(grid, own if regular else Georeference("geotransform", grid.crs, grid.shape, grid.transform), crs)

    def window_for(self, georeference: Georeference) -> WorkingGridMapping | None:
        """A scene's own working grid; None if the stack's CRS cannot hold the scene."""
        outline = self.working.to_pixels(georeference.to_ground(georeference.lattice(9), self.working.crs))
        if not np.all(np.abs(outline) < 1e8):
            return None
        window = window_around(outline.round(6), 0)
        transform = affine.compose(self.working.transform, affine.translation(*window_origin(window)))
        return _mapping(georeference, Grid(self.working.crs, transform, window_shape(window)))

    def origin(self, scene: WorkingGridMapping) -> np.ndarray:
        """The (col, row) of a scene's window."""
        return affine.apply(scene.onto(self.working), np.zeros(2))

    def output_under(self, scene: WorkingGridMapping) -> WorkingGridMapping:
        """From a scene's window to the pixels of the output."""
        return _mapping(self.output, scene.grid)

    @property
    def canvas(self) -> Window:
        """The pixels of the output that the rasters cover."""
        return window_of(self.extent) if self.extent else whole(self.output.shape)

    def holds(self, outline: np.ndarray) -> bool:
        """Whether the rasters cut little or nothing off a scene. Its outline (n, 2) is in output pixels."""
        overhang = STACK.overhang * np.ptp(outline, axis=0).min()
        return bool(inside(outline - window_origin(self.canvas), window_shape(self.canvas), overhang).all())

    def grown_for(self, outlines: Sequence[np.ndarray]) -> "StackFrame":
        """With rasters that hold every scene, if one sticks far out."""
        if all(map(self.holds, outlines)):
            return self
        window = window_around(np.vstack([corners_of(self.canvas), *outlines]).round(6), 0)
        if self.output.transform is None or self.output.method == "none":
            return replace(self, extent=bounds_of(window))
        transform = affine.compose(self.output.transform, affine.translation(*window_origin(window)))
        return replace(self, output=replace(self.output, shape=window_shape(window), transform=transform))


def _mapping(georeference: Georeference, grid: Grid) -> WorkingGridMapping:
    return WorkingGridMapping(georeference, grid, (0, 0, *georeference.shape[::-1]), native=False)


@dataclass(frozen=True)
class Footprint:
    """A scene before it is matched. `valid` (rows, cols) spans `frame`, which is any working grid of the scene.

    `day` is NaN if unknown. The georeferencing may be wrong by `reach` pixels of `frame`.
    """

    frame: WorkingGridMapping
    valid: np.ndarray
    kind: Modality
    day: float
    reach: float

    def placement(self, working: Grid) -> affine.AffineCoefficients:
        """From the pixels of `frame` to those of the stack's `working` grid, as an affine. A picture has no place."""
        if self.frame.grid.crs is None and working.crs:
            return affine.IDENTITY
        points = lattice(self.frame.grid.shape, 5)
        ground = self.frame.georeference.to_ground(self.frame.to_file_at(points, None), working.crs)
        return affine.fit(points, working.to_pixels(ground))


def inventory_of(footprints: Sequence[Footprint], placements: Sequence[affine.AffineCoefficients]) -> Inventory:
    """Lay the scenes' valid ground over each other. Each has its `Footprint.placement`."""
    sizes = np.array([affine.pixel_size(affine.linear_part(placement)) for placement in placements])
    masks, samples, to_masks, boxes = [], [], [], []
    for each, placement, size in zip(footprints, placements, sizes, strict=True):
        rows, cols = each.frame.grid.shape
        cells = ((np.arange(_CELLS) + 0.5) / _CELLS * side for side in each.valid.shape)
        masks.append(np.pad(each.valid[np.ix_(*(at.astype(int) for at in cells))], 1))
        to_masks.append(np.diag([_CELLS / cols, _CELLS / rows]) @ np.reshape(affine.invert(placement), (2, 3)))
        valid = (np.argwhere(each.valid) + 0.5) / each.valid.shape * (rows, cols)
        samples.append(affine.apply(placement, valid[np.linspace(0, len(valid) - 1, _SAMPLES).astype(int), ::-1]))
        outline, margin = affine.apply(placement, lattice((rows, cols), 2)), each.reach * size / 2
        boxes.append([outline.min(axis=0) - margin, outline.max(axis=0) + margin])
    ground = _Ground(np.array(masks), np.array(to_masks, np.float32), np.array(samples, np.float32), np.array(boxes))
    days, kinds = np.array([each.day for each in footprints]), np.array([each.kind for each in footprints])
    return Inventory(days, kinds, sizes, functools.lru_cache(_REMEMBERED // len(days))(ground.overlaps))


@dataclass(frozen=True)
class _Ground:
    """The valid ground of n scenes. A table of all their overlaps would grow with n², so rows are made on demand.

    `masks` are (n, rows + 2, cols + 2), and `to_masks` (n, 2, 3) take working pixels to their cells. `samples`
    (n, points, 2) lie on valid ground. `boxes` (n, 2, 2) hold the least and the greatest (col, row) that a scene may
    reach.
    """

    masks: np.ndarray
    to_masks: np.ndarray
    samples: np.ndarray
    boxes: np.ndarray

    def overlaps(self, scene: int) -> Overlaps:
        first, last = self.boxes[scene]
        near = np.all((self.boxes[:, 0] < last) & (first < self.boxes[:, 1]), axis=1)
        others, alone = np.flatnonzero(near), np.array([scene])
        own, theirs = np.zeros((2, len(near)), np.float32)
        own[others] = self._valid_share(self.samples[alone], others)
        theirs[others] = self._valid_share(self.samples[others], alone)
        return Overlaps(own, theirs, near)

    def _valid_share(self, points: np.ndarray, scenes: np.ndarray) -> np.ndarray:
        """(k,): the share of `points` (k or 1, points, 2) that is valid in `scenes` (k or 1,)."""
        (a, b, left), (c, d, top) = np.moveaxis(self.to_masks[scenes], 0, -1)[..., None]
        x, y = points[..., 0], points[..., 1]
        # The masks have an invalid rim, on which every point outside them lands.
        cols, rows = (
            np.clip(at + 1, 0, _CELLS + 1).astype(np.int32) for at in (a * x + b * y + left, c * x + d * y + top)
        )
        return self.masks.ravel().take((scenes[:, None] * (_CELLS + 2) + rows) * (_CELLS + 2) + cols).mean(axis=1)
