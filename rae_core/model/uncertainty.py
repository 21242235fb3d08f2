"""The standard deviation of a registration at any point."""

from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import Shape
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance


@dataclass(frozen=True)
class Uncertainty:
    """σ² = e·R_c·eᵀ + floor² + widening², per axis, in reference working pixels.

    `widening` (rows, cols) holds nodes that span the template's working grid, of `shape`, corner to corner.
    """

    covariance: np.ndarray
    floor: float
    widening: np.ndarray
    shape: Shape

    def sigma(self, model: PolynomialModel, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """At template working points (..., 2)."""
        statistical = prediction_variance(model.design(points, heights), self.covariance)
        return np.sqrt(statistical + self.floor**2 + self.widening_at(points) ** 2)

    def widening_at(self, points: np.ndarray) -> np.ndarray:
        last = np.array(self.widening.shape[::-1]) - 1
        cells = np.clip(np.nan_to_num(points) / self.shape[::-1] * last, 0, last - 1e-9)
        (col, row), (across, down) = np.moveaxis(cells.astype(int), -1, 0), np.moveaxis(cells % 1, -1, 0)
        upper = self.widening[row, col] * (1 - across) + self.widening[row, col + 1] * across
        lower = self.widening[row + 1, col] * (1 - across) + self.widening[row + 1, col + 1] * across
        return upper * (1 - down) + lower * down
