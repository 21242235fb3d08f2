"""Polynomial maps of the plane (paper, equation 2)."""

from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import Shape


def exponents(order: int) -> list[tuple[int, int]]:
    """Powers of (u, v) in each term: 1, u, v, u², uv, v², ... A lower order is a prefix."""
    return [(degree - power, power) for degree in range(order + 1) for power in range(degree + 1)]


@dataclass(frozen=True)
class Polynomial:
    """Maps a point p to Σ coefficients[i] · term_i(u, v), where (u, v) = (p − centre) / scale.

    `coefficients` is (terms, 2). Raw powers of pixel coordinates would be ill-conditioned. With a `perspective`
    (g, h), u and v are first divided by 1 + g·u + h·v, so that order 1 is a homography.
    """

    order: int
    centre: tuple[float, float]
    scale: float
    coefficients: np.ndarray
    perspective: tuple[float, float] | None = None

    @classmethod
    def from_affine(cls, transform: affine.Map, shape: Shape) -> "Polynomial":
        """The same map, normalised for an image of `shape`."""
        centre, scale = (shape[1] / 2, shape[0] / 2), max(shape) / 2
        linear = affine.linear_part(transform).T * scale
        return cls(1, centre, scale, np.vstack([affine.apply(transform, np.array(centre)), linear]))

    def terms(self, points: np.ndarray) -> np.ndarray:
        """The design vector e of each point: (..., 2) to (..., terms)."""
        (u, v), powers = self._powers(points), exponents(self.order)
        terms = np.empty((*points.shape[:-1], len(powers)))
        for n, (i, j) in enumerate(powers):
            terms[..., n] = u[i] * v[j]
        return terms

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.terms(points) @ self.coefficients

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        """(..., 2, 2): the derivative of output i by input j."""
        u, v = self._powers(points)
        by_u = np.stack([i * u[i - 1] * v[j] for i, j in exponents(self.order)], axis=-1)
        by_v = np.stack([j * u[i] * v[j - 1] for i, j in exponents(self.order)], axis=-1)
        jacobian = np.stack([by_u @ self.coefficients, by_v @ self.coefficients], axis=-1) / self.scale
        return jacobian @ homography.jacobian(self._projection, points) if self.perspective else jacobian

    def inverse(self, targets: np.ndarray) -> np.ndarray:
        """The points (..., 2) that map to `targets`, by Newton's method; NaN where it finds none."""
        if self.perspective:
            projected = replace(self, perspective=None).inverse(targets)
            return homography.apply(homography.invert(self._projection), projected)
        points = affine.apply(affine.invert(self.tangent()), targets)
        if self.order == 1:
            return points
        with np.errstate(all="ignore"):
            for _ in range(12):
                step = solve_2x2(self.jacobian(points), targets - self(points))
                points = points + step
                if not np.any(np.abs(step) > 1e-7):
                    break
            return np.where(np.abs(step).max(axis=-1, keepdims=True) < 1e-3, points, np.nan)

    def tangent(self) -> affine.AffineCoefficients:
        """The affine map that agrees with this one at the centre."""
        about_centre = np.column_stack([self.coefficients[1:3].T / self.scale, self.coefficients[0]])
        return affine.compose(about_centre, affine.translation(-self.centre[0], -self.centre[1]))

    def with_order(self, order: int) -> "Polynomial":
        """Padded with zeros, or cut short."""
        coefficients = np.zeros((len(exponents(order)), 2))
        shared = min(len(coefficients), len(self.coefficients))
        coefficients[:shared] = self.coefficients[:shared]
        return replace(self, order=order, coefficients=coefficients)

    def fitted(self, points: np.ndarray, targets: np.ndarray) -> "Polynomial":
        """The least-squares map of this order from points (n, 2) to targets (n, 2)."""
        return replace(self, coefficients=np.linalg.lstsq(self.terms(points), targets)[0])

    @property
    def _projection(self) -> np.ndarray:
        """(3, 3): the division by the perspective, as a homography of points that keeps the centre in place."""
        about_origin = np.eye(3)
        about_origin[2, :2] = np.array(self.perspective) / self.scale
        to_centre = affine.matrix(affine.translation(*self.centre))
        return to_centre @ about_origin @ np.linalg.inv(to_centre)

    def _powers(self, points: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        if self.perspective:
            points = homography.apply(self._projection, points)
        u, v = ((points[..., axis] - self.centre[axis]) / self.scale for axis in (0, 1))
        return [u**n for n in range(self.order + 1)], [v**n for n in range(self.order + 1)]


def solve_2x2(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Cramer's rule for (..., 2, 2) and (..., 2); NaN passes through."""
    a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
    x, y = vectors[..., 0], vectors[..., 1]
    return np.stack([d * x - b * y, a * y - c * x], axis=-1) / (a * d - b * c)[..., None]
