"""The global model, from template to reference working pixels: a polynomial (equation 2) plus relief."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import Shape
from rae_core.geometry.polynomial import Polynomial, solve_2x2

if TYPE_CHECKING:
    from rae_core.imaging.terrain import Terrain

Role = Literal["reference", "template"]
Order = int | Literal["projective"]
HEIGHT_UNIT = 1000.0  # metres: keeps the height regressor as well conditioned as the others


@dataclass(frozen=True)
class Relief:
    """Parallax: `lean` is the (col, row) displacement in reference pixels per metre of height above `datum`.

    The heights lie under the working grid of the image that `under` names.
    """

    lean: tuple[float, float]
    datum: float
    under: Role


@dataclass(frozen=True)
class PolynomialModel:
    """y = polynomial(x) + (h − datum) · lean. Points are (..., 2), as (col, row).

    A model with relief needs the terrain wherever heights are looked up.

    A polynomial with a perspective has order 2 at least, since the covariance of a homography needs those terms. What
    was fitted is then its `reported_order`: a homography, or a polynomial of the file's own pixels.
    """

    polynomial: Polynomial
    relief: Relief | None = None
    reported_order: Order | None = None

    @classmethod
    def from_affine(cls, transform: affine.Map, shape: Shape, relief: Relief | None = None) -> PolynomialModel:
        """An order-1 model, normalised for a template of `shape`."""
        return cls(Polynomial.from_affine(transform, shape), relief)

    @property
    def order(self) -> int:
        return self.polynomial.order

    @property
    def perspective(self) -> tuple[float, float] | None:
        return self.polynomial.perspective

    def with_perspective(self, perspective: np.ndarray) -> PolynomialModel:
        g, h = perspective.tolist()
        return replace(self, polynomial=replace(self.polynomial, perspective=(g, h)))

    def perspective_of(self, projection: homography.Homography) -> np.ndarray:
        """(2,): the perspective with which this model is a polynomial of the points that `projection` gives."""
        at_centre = homography.denominator(projection, np.array(self.polynomial.centre))
        return homography.matrix(projection)[2, :2] * self.polynomial.scale / at_centre

    def tangent(self) -> affine.AffineCoefficients:
        """The affine map that agrees with the model at the template's centre, without relief."""
        return self.polynomial.tangent()

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        """(..., 2, 2) on level ground: the derivative of output i by input j."""
        return self.polynomial.jacobian(points)

    def with_relief(self, relief: Relief | None) -> PolynomialModel:
        """The same polynomial with another relief term; with None, the model at the height of its datum."""
        return replace(self, relief=relief)

    @property
    def parameters(self) -> np.ndarray:
        """(n, 2): the coefficients, then the lean per `HEIGHT_UNIT` where there is relief."""
        lean = [np.multiply(self.relief.lean, HEIGHT_UNIT)] if self.relief else []
        return np.vstack([self.polynomial.coefficients, *lean])

    def with_parameters(self, parameters: np.ndarray) -> PolynomialModel:
        if self.relief is None:
            return replace(self, polynomial=replace(self.polynomial, coefficients=parameters))
        col, row = (parameters[-1] / HEIGHT_UNIT).tolist()
        polynomial = replace(self.polynomial, coefficients=parameters[:-1])
        return replace(self, polynomial=polynomial, relief=replace(self.relief, lean=(col, row)))

    def with_order(self, order: int) -> PolynomialModel:
        return replace(self, polynomial=self.polynomial.with_order(order), reported_order=None)

    def scaled(self, factor: float) -> PolynomialModel:
        """The same model between grids whose coordinates are `factor` times these."""
        col, row = self.polynomial.centre
        polynomial = replace(self.polynomial, centre=(col * factor, row * factor), scale=self.polynomial.scale * factor)
        return replace(self, polynomial=polynomial).with_parameters(self.parameters * factor)

    def from_origin(self, origin: tuple[int, int]) -> PolynomialModel:
        """The same model for a window of the template that begins at this (col, row)."""
        col, row = self.polynomial.centre
        return replace(self, polynomial=replace(self.polynomial, centre=(col - origin[0], row - origin[1])))

    def design(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """(..., n), such that `design @ parameters` is the prediction."""
        terms = self.polynomial.terms(points)
        if self.relief is None:
            return terms
        return np.concatenate([terms, (heights[..., None] - self.relief.datum) / HEIGHT_UNIT], axis=-1)

    def predict(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        return self.design(points, heights) @ self.parameters

    def heights(self, points: np.ndarray, terrain: Terrain | None) -> np.ndarray:
        """Heights (...,) of template points; zero for a model without relief."""
        if self.relief is None:
            return np.zeros(points.shape[:-1])
        assert terrain is not None
        if self.relief.under == "template":
            return terrain.at(points)
        lean = np.array(self.relief.lean)
        return terrain.intersect(self.polynomial(points) - self.relief.datum * lean, lean)

    def to_reference(self, points: np.ndarray, terrain: Terrain | None = None) -> np.ndarray:
        return self.predict(points, self.heights(points, terrain))

    def to_template(self, points: np.ndarray, terrain: Terrain | None = None) -> np.ndarray:
        if self.relief is None:
            return self.polynomial.inverse(points)
        assert terrain is not None
        lean, datum = np.array(self.relief.lean), self.relief.datum
        if self.relief.under == "reference":
            heights = terrain.at(points)
        else:
            level = self.polynomial.inverse(points)
            direction = -solve_2x2(self.polynomial.jacobian(level), lean)
            heights = terrain.intersect(level - datum * direction, direction)
        return self.polynomial.inverse(points - (heights[..., None] - datum) * lean)


def prediction_variance(design: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """e·R_c·eᵀ for each design vector (..., n): the variance σ_reg² of a prediction, per axis."""
    return np.maximum(np.einsum("...i,...i->...", design @ covariance, design), 0)
