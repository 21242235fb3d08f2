"""A finished registration, between the pixels of the two files."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import Window, inside, window_around, window_origin, window_shape
from rae_core.model.field import Field, FieldTransform
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.transform import PolynomialTransform, Transform
from rae_core.model.uncertainty import Uncertainty
from rae_core.raster.georeference.crs import reproject
from rae_core.raster.grids.grid_mapping import WorkingGridMapping

if TYPE_CHECKING:
    from rae_core.imaging.terrain import Terrain

_NEARBY = 32  # reference pixels: two steps between the nodes of a warp


@dataclass(frozen=True)
class Geometry:
    """Template file → its working grid → `model` → the reference's working grid → reference file.

    `crs` is the reference's. `to_terrain` takes the working pixels under which the model's heights lie to
    those of the DEM's working grid. If it `has_field`, a dense field, stored apart, is added to the model.
    """

    reference: WorkingGridMapping
    template: WorkingGridMapping
    model: PolynomialModel
    uncertainty: Uncertainty
    crs: str | None
    to_terrain: affine.AffineCoefficients | None = None
    has_field: bool = False

    @property
    def needs_heights(self) -> bool:
        return any((self.model.relief, self.reference.to_terrain, self.template.to_terrain))

    @property
    def has_perspective(self) -> bool:
        """Whether the model, or the mapping of the template to its working grid, holds a homography."""
        return bool(self.model.perspective or self.template.georeference.homography)


@dataclass(frozen=True)
class Registration:
    """A geometry with its DEM and its field, if it has them. Points are (..., 2): (col, row) from the outer corner.

    `measured` (rows, cols) marks the field's cells whose own pixels support their motion.
    """

    geometry: Geometry
    dem: Terrain | None = None
    field: Field | None = None
    measured: np.ndarray | None = None

    @cached_property
    def terrain(self) -> Terrain | None:
        """The heights of the model."""
        to_terrain = self.geometry.to_terrain
        return self.dem.seen_through(to_terrain) if self.dem and to_terrain else None

    @cached_property
    def transform(self) -> Transform:
        """Between the two working grids."""
        polynomial = PolynomialTransform(self.geometry.model, self.geometry.uncertainty, self.terrain)
        return FieldTransform(polynomial, self.field) if self.field else polynomial

    @cached_property
    def file_pixels(self) -> float:
        return self.geometry.reference.file_pixels()

    def to_reference(self, pixels: np.ndarray) -> np.ndarray:
        return self.geometry.reference.to_file(self.to_working(pixels), self.dem)

    def to_template(self, pixels: np.ndarray) -> np.ndarray:
        working = self.transform.inverse(self.geometry.reference.to_working(pixels, self.dem))
        return self.geometry.template.to_file(working, self.dem)

    def to_template_nearby(self, pixels: np.ndarray) -> np.ndarray:
        """The same near the template's ground, and NaN far from it, where a curved model may fold back onto it."""
        near = inside(pixels - window_origin(self._footprint), window_shape(self._footprint), _NEARBY)
        found = np.full(pixels.shape, np.nan)
        found[near] = self.to_template(pixels[near])
        return found

    def homography(self) -> np.ndarray | None:
        """(3, 3) from the template's pixels to the reference's, without field and relief; None for other models."""
        geometry, pixels = self.geometry, self.geometry.template.georeference.lattice(9)
        if geometry.model.reported_order != "projective":
            return None
        points = geometry.template.to_working_at(pixels, geometry.template.datum)
        working = geometry.model.with_relief(None).to_reference(points)
        return homography.fit(pixels, geometry.reference.to_file_at(working, geometry.reference.datum))

    @cached_property
    def _footprint(self) -> Window:
        outline = self.to_reference(self.geometry.template.georeference.lattice(17))
        return window_around(outline, 0.05 * max(self.geometry.reference.georeference.shape))

    def to_ground(self, pixels: np.ndarray) -> np.ndarray:
        """Template pixels as (x, y) in the reference's CRS, or as its pixels where it has none."""
        return self.ground_of(self.to_working(pixels))

    def ground_of(self, working: np.ndarray) -> np.ndarray:
        """The same for working pixels of the reference."""
        frame, crs = self.geometry.reference, self.geometry.crs
        if frame.georeference.rpc:  # its pixels have no place of their own, but the ground has
            return reproject(frame.grid.to_ground(working), frame.grid.crs, crs)
        pixels = frame.to_file(working, self.dem)
        return frame.georeference.to_ground(pixels, crs) if crs else pixels

    def from_ground(self, ground: np.ndarray) -> np.ndarray:
        """The inverse of `to_ground`; NaN where no template pixel is found."""
        working = self.transform.inverse(self.working_of(ground))
        return self.geometry.template.to_file(working, self.dem)

    def working_of(self, ground: np.ndarray) -> np.ndarray:
        """The inverse of `ground_of`."""
        frame, crs = self.geometry.reference, self.geometry.crs
        if frame.georeference.rpc:
            return frame.grid.to_pixels(reproject(ground, crs, frame.grid.crs))
        pixels = frame.georeference.to_pixels(ground, crs) if crs else ground
        return frame.to_working(pixels, self.dem)

    def sigma(self, pixels: np.ndarray) -> np.ndarray:
        """(...,): the standard deviation per axis at template pixels, in pixels of the reference file."""
        points = self.geometry.template.to_working(pixels, self.dem)
        placed = np.isfinite(points).all(axis=-1)  # not so beyond a horizon
        variance = self.transform.variance(np.where(placed[..., None], points, 0))
        return np.where(placed, np.sqrt(variance) * self.file_pixels, np.nan)

    def motion(self, pixels: np.ndarray) -> np.ndarray:
        """(..., 3) at template pixels: how the ground moved from the reference to the template, and its sigma.

        It is the opposite of the field: (east, north) in metres, or without those (col, row) in reference pixels.
        """
        assert self.field is not None
        frame, points = self.geometry.reference, self.geometry.template.to_working(pixels, self.dem)
        steps = frame.steps() if frame.metres() else np.eye(2) * self.file_pixels
        sigma = np.sqrt(self.transform.variance(points)) * affine.pixel_size(steps)
        return np.concatenate([-self.field.at(points) @ steps.T, sigma[..., None]], axis=-1)

    def to_working(self, pixels: np.ndarray) -> np.ndarray:
        """Template pixels on the reference's working grid."""
        return self.transform.forward(self.geometry.template.to_working(pixels, self.dem))
