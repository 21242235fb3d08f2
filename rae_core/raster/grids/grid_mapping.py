"""The mapping between a file's pixels and its working grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import Grid, Window, lattice
from rae_core.raster.georeference.crs import declared, ground_steps
from rae_core.raster.georeference.georeference import Georeference

if TYPE_CHECKING:
    from rae_core.imaging.terrain import Terrain

PERSPECTIVE_STEP = 2  # pixels between the exactly mapped nodes of a warp


@dataclass(frozen=True)
class WorkingGridMapping:
    """`grid` covers the part of a file in `box`: (left, top, right, bottom) pixels.

    A `native` grid has the file's own pixels. The others show the ground from straight above: RPCs, or
    the sensor's `lean` in working (col, row) per metre, say how height displaced it in the file. A point
    at height `datum` is not displaced. `geoid` is added to heights for the RPCs. With `to_terrain`, which
    takes working pixels to those of the DEM's working grid, heights come from the DEM; else from `datum`.
    """

    georeference: Georeference
    grid: Grid
    box: tuple[int, int, int, int]
    native: bool
    lean: tuple[float, float] | None = None
    datum: float | None = None
    geoid: float = 0.0
    to_terrain: affine.AffineCoefficients | None = None

    @property
    def window(self) -> Window:
        left, top, right, bottom = self.box
        return slice(top, bottom), slice(left, right)

    @property
    def has_geometry(self) -> bool:
        """Whether it is known how height displaces the file's pixels."""
        return self.lean is not None or self.georeference.rpc is not None

    @property
    def node_step(self) -> int:
        """Working pixels over which the mapping is straight to a few thousandths of a pixel."""
        return PERSPECTIVE_STEP if self.georeference.homography else 16

    def steps(self, point: np.ndarray | None = None) -> np.ndarray:
        """(2, 2) whose columns are the (east, north) metres of one working column and row, by default at the centre."""
        point = np.array(self.grid.shape[::-1]) / 2 if point is None else point
        return ground_steps(self.grid.to_ground(point + np.eye(3, 2, -1)), self.grid.crs)

    def metres(self) -> float | None:
        """The size of a working pixel; None for a picture, or if the unit is not known."""
        return affine.pixel_size(self.steps()) if declared(self.grid.crs) else None

    def north(self) -> float:
        """Degrees clockwise from the top of the grid."""
        col, row = np.linalg.solve(self.steps(), [0, 1])
        return float(np.degrees(np.arctan2(col, -row)))

    def file_pixels(self) -> float:
        """File pixels per working pixel, along one axis."""
        if self.georeference.homography:  # the grid's corners may lie behind the camera
            return affine.pixel_size(self.steps()) / self.georeference.pixel_size()
        working = lattice(self.grid.shape, 3)
        return affine.rotation_and_scale(affine.fit(working, self.to_file_at(working, self.datum)))[1]

    def parallax(self) -> np.ndarray:
        """Working (col, row) per metre by which height displaces a point, in a frame that is not on terrain."""
        centre, height = np.array(self.grid.shape[::-1]) / 2, self.datum or 0.0
        return (self.to_working_at(self.to_file_at(centre, height + 100), height) - centre) / 100

    def onto(self, other: Grid) -> affine.AffineCoefficients:
        """From working pixels to those of another grid in the same CRS."""
        return affine.compose(affine.invert(other.transform), self.grid.transform)

    def homography_to_file(self) -> homography.HomographyCoefficients | None:
        """From working pixels to the file's, if those are in perspective."""
        if self.georeference.homography is None:
            return None
        to_ground = affine.matrix(self.grid.transform)
        return homography.coefficients_of(homography.invert(self.georeference.homography) @ to_ground)

    def to_file(self, points: np.ndarray, dem: Terrain | None = None) -> np.ndarray:
        """Working (col, row) to the file's. `dem` lies under its own working grid."""
        if self.to_terrain is None:
            return self.to_file_at(points, self.datum)
        assert dem is not None
        return self.to_file_at(points, dem.seen_through(self.to_terrain).at(points))

    def to_working(self, pixels: np.ndarray, dem: Terrain | None = None) -> np.ndarray:
        if self.to_terrain is None:
            return self.to_working_at(pixels, self.datum)
        assert dem is not None
        terrain = dem.seen_through(self.to_terrain)
        heights = np.full(pixels.shape[:-1], terrain.mean)
        for _ in range(2):  # a line of sight is not quite straight on a map
            points = self.to_working_at(pixels, heights)
            direction = self.to_working_at(pixels, heights + 1) - points
            heights = terrain.intersect(points - heights[..., None] * direction, direction)
        return self.to_working_at(pixels, heights)

    def to_file_at(self, points: np.ndarray, heights: np.ndarray | float | None) -> np.ndarray:
        if self.native:
            return points + self.box[:2]
        ground = self.grid.to_ground(points + self._displacement(heights))
        return self.georeference.to_pixels(ground, self.grid.crs, None if heights is None else heights + self.geoid)

    def to_working_at(self, pixels: np.ndarray, heights: np.ndarray | float | None) -> np.ndarray:
        if self.native:
            return pixels - self.box[:2]
        ground = self.georeference.to_ground(pixels, self.grid.crs, None if heights is None else heights + self.geoid)
        return self.grid.to_pixels(ground) - self._displacement(heights)

    def _displacement(self, heights: np.ndarray | float | None) -> np.ndarray:
        if self.lean is None or heights is None or self.datum is None:
            return np.zeros(2)
        return np.multiply.outer(heights - self.datum, self.lean)
