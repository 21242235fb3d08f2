"""The frame of a stack: one working lattice, of which each scene has a window, and one grid for the outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, inside, lattice, window_around, window_origin, window_shape
from rae_core.raster.georeference import Georeference
from rae_core.raster.grid_mapping import WorkingGridMapping
from rae_core.settings import Modality
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.graph import Candidates


@dataclass(frozen=True)
class StackFrame:
    """`working` gives the pixels in which the stack is adjusted; scenes may lie beyond its shape.

    `output` is the grid of the registered scenes, and `crs` that of their coordinates.
    """

    working: Grid
    output: Georeference
    crs: str | None

    @classmethod
    def like(cls, frame: WorkingGridMapping, crs: str | None) -> "StackFrame":
        """That of one scene. GCPs and RPCs cannot be extended, so they give way to the working grid."""
        own, grid = frame.georeference, frame.grid
        regular = own.method in ("geotransform", "none")
        return cls(grid, own if regular else Georeference("geotransform", grid.crs, grid.shape, grid.transform), crs)

    def window_for(self, georeference: Georeference) -> WorkingGridMapping | None:
        """A scene's own working grid; None if the stack's CRS cannot hold the scene."""
        outline = self.working.to_pixels(georeference.to_ground(lattice(georeference.shape, 9), self.working.crs))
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

    def grown_for(self, outlines: Sequence[np.ndarray]) -> "StackFrame":
        """With an output that holds every scene, if one sticks far out. Outlines (n, 2) are output pixels."""
        shape, transform = self.output.shape, self.output.transform
        fits = all(inside(each, shape, STACK.overhang * np.ptp(each, axis=0).min()).all() for each in outlines)
        if fits or transform is None or self.output.method == "none":  # a picture's coordinates are its pixels
            return self
        window = window_around(np.vstack([lattice(shape, 2), *outlines]).round(6), 0)
        transform = affine.compose(transform, affine.translation(*window_origin(window)))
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


def candidates_of(footprints: Sequence[Footprint], working: Grid) -> Candidates:
    """Lay the scenes' valid ground over each other, on the stack's `working` grid."""
    placements, samples, boxes, sizes = [], [], [], []
    for each in footprints:
        frame, cells = each.frame, lattice(each.valid.shape, 5)
        pixels = frame.to_file_at(cells * np.divide(frame.grid.shape, each.valid.shape)[::-1], None)
        outline = working.to_pixels(frame.georeference.to_ground(pixels, working.crs))
        placements.append(affine.fit(cells, outline))
        valid = np.argwhere(each.valid)[:, ::-1] + 0.5
        samples.append(affine.apply(placements[-1], valid[np.linspace(0, len(valid) - 1, 251).astype(int)]))
        cell = affine.pixel_size(affine.linear_part(placements[-1]))
        sizes.append(cell * each.valid.shape[0] / frame.grid.shape[0])
        boxes.append(np.hstack([outline.min(axis=0), -outline.max(axis=0)]) - each.reach * sizes[-1] / 2)

    shared, points, limits = np.zeros((len(boxes), len(boxes))), np.array(samples), np.array(boxes)
    common = np.maximum(limits[:, None], limits)
    near = np.all(common[..., :2] < -common[..., 2:], axis=-1)
    for other, (each, placement) in enumerate(zip(footprints, placements, strict=True)):
        at = affine.apply(affine.invert(placement), points[near[other]])
        cols, rows = np.moveaxis(np.clip(at, 0, np.array(each.valid.shape[::-1]) - 1).astype(int), -1, 0)
        shared[near[other], other] = np.mean(
            inside(at, (each.valid.shape[0], each.valid.shape[1])) & each.valid[rows, cols], axis=1
        )
    days, kinds = np.array([each.day for each in footprints]), np.array([each.kind for each in footprints])
    return Candidates(days, kinds, np.array(sizes), shared, near)
