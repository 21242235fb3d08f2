"""Where a file says that its pixels are."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import Shape, lattice
from rae_core.geometry.homography import HomographyCoefficients
from rae_core.geometry.interpolation import bilinear
from rae_core.geometry.polynomial import Polynomial
from rae_core.raster.georeference.crs import conformal_near, ground_steps, is_geographic, reproject
from rae_core.raster.georeference.rpc import Rpc

Method = Literal["geotransform", "gcps", "rpc", "geolocation", "corners", "points", "none"]
PICTURE: affine.AffineCoefficients = (1.0, 0.0, 0.0, 0.0, -1.0, 0.0)  # rows run south, as in any north-up image


@dataclass(frozen=True)
class Georeference:
    """From a file's (col, row) to (x, y) in `crs`, by one of `transform`, `polynomial`, `rpc` and `homography`.

    `residuals` (rows, cols, 2) are added to that, bilinear between nodes that span the image. Where points
    place a file that has georeferencing of its own, that is kept as `stated`. A homography gives no position beyond its
    horizon. The frame's centre may lie there, so its scale is taken at the pixel `anchor`.
    """

    method: Method
    crs: str | None
    shape: Shape
    transform: affine.AffineCoefficients | None = None
    polynomial: Polynomial | None = None
    rpc: Rpc | None = None
    residuals: np.ndarray | None = None
    stated: "Georeference | None" = None
    homography: HomographyCoefficients | None = None
    anchor: tuple[float, float] | None = None

    @property
    def as_stated(self) -> "Georeference":
        """The file's own, which a shift is measured from."""
        return self.stated or self

    @classmethod
    def from_points(
        cls, method: Method, pixels: np.ndarray, ground: np.ndarray, crs: str | None, shape: Shape
    ) -> "Georeference":
        """A fit to control points (n, 2), made in a conformal system. Many GCPs get a higher order."""
        if is_geographic(crs):
            central = np.argmin(np.linalg.norm(pixels - pixels.mean(axis=0), axis=1))
            local = conformal_near(ground[central], crs)
            ground, crs = reproject(ground, crs, local), local
        transform = affine.fit(pixels, ground)
        linear = Polynomial.from_affine(transform, shape)
        for order, needed in ((3, 30), (2, 12)) if method in ("gcps", "geolocation") else ():
            curved = linear.with_order(order)
            if len(pixels) >= needed and np.linalg.cond(curved.terms(pixels)) < 1e3:
                return cls(method, crs, shape, polynomial=curved.fitted(pixels, ground))
        return cls(method, crs, shape, transform)

    @property
    def centre(self) -> np.ndarray:
        return np.array(self.anchor) if self.anchor else np.array(self.shape[::-1]) / 2

    def lattice(self, count: int) -> np.ndarray:
        """(count², 2) pixels that span the image, as far as it shows ground short of a horizon."""
        pixels = lattice(self.shape, count)
        return homography.short_of_horizon(self.homography, pixels, self.shape) if self.homography else pixels

    @property
    def usual_height(self) -> float:
        return float(self.rpc.offsets[2]) if self.rpc else 0.0

    def to_ground(self, pixels: np.ndarray, crs: str | None, heights: np.ndarray | float | None = None) -> np.ndarray:
        """(..., 2) in `crs`. Only RPCs need `heights`, and take their own mean without."""
        if self.rpc:
            ground = self.rpc.to_ground(pixels, self.usual_height if heights is None else heights)
        elif self.polynomial:
            ground = self.polynomial(pixels)
        elif self.homography:
            ground = homography.apply(self.homography, pixels)
        else:
            ground = affine.apply(self.transform or PICTURE, pixels)
        return reproject(ground if self.residuals is None else ground + self.residual_at(pixels), self.crs, crs)

    def to_pixels(self, ground: np.ndarray, crs: str | None, heights: np.ndarray | float | None = None) -> np.ndarray:
        ground = reproject(ground, crs, self.crs)
        if self.rpc:
            return self.rpc.to_pixels(ground, self.usual_height if heights is None else heights)
        pixels = self._inverse(ground)
        for _ in range(0 if self.residuals is None else 20):
            before, pixels = pixels, self._inverse(ground - self.residual_at(pixels))
            if not np.any(np.abs(pixels - before) > 1e-4):
                break
        return pixels

    def residual_at(self, pixels: np.ndarray) -> np.ndarray:
        assert self.residuals is not None
        return bilinear(self.residuals, pixels / self.shape[::-1] * np.subtract(self.residuals.shape[1::-1], 1))

    def _inverse(self, ground: np.ndarray) -> np.ndarray:
        if self.polynomial:
            return self.polynomial.inverse(ground)
        if self.homography:
            return homography.apply(homography.invert(self.homography), ground)
        transform = self.transform or PICTURE
        if is_geographic(self.crs):  # the file may run past 180°
            middle = affine.apply(transform, self.centre)[0]
            ground = ground - np.round((ground[..., :1] - middle) / 360) * [360, 0]
        return affine.apply(affine.invert(transform), ground)

    def steps(self, pixel: np.ndarray | None = None) -> np.ndarray:
        """(2, 2) whose columns are the (east, north) metres of one column and one row, at the centre."""
        pixel = self.centre if pixel is None else pixel
        return ground_steps(self.to_ground(pixel + np.eye(3, 2, -1), self.crs), self.crs)

    def pixel_size(self, pixel: np.ndarray | None = None) -> float:
        """The side of a square of one pixel's area, in metres."""
        return affine.pixel_size(self.steps(pixel))
