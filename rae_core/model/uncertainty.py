"""The standard deviation of a registration at any point."""

from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import Shape
from rae_core.geometry.interpolation import between_corners
from rae_core.model.polynomial_model import prediction_variance


@dataclass(frozen=True)
class Uncertainty:
    """σ² = e·R_c·eᵀ + floor² + widening², per axis, in reference working pixels.

    `widening` (rows, cols) holds nodes that span the template's working grid, of `shape`, corner to corner.
    """

    covariance: np.ndarray
    floor: float
    widening: np.ndarray
    shape: Shape

    def variance(self, design: np.ndarray, points: np.ndarray) -> np.ndarray:
        """σ² (...,) at template working points (..., 2), whose design vectors e are `design` (..., n)."""
        return prediction_variance(design, self.covariance) + self.floor**2 + self.widening_at(points) ** 2

    def widening_at(self, points: np.ndarray) -> np.ndarray:
        return between_corners(self.widening, points, self.shape)
