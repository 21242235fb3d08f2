"""What every finished transform offers, and the polynomial's form of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.uncertainty import Uncertainty

if TYPE_CHECKING:
    from rae_core.imaging.terrain import Terrain


class Transform(Protocol):
    """A map from template to reference working pixels, with its error. Points are (..., 2), as (col, row)."""

    def forward(self, points: np.ndarray) -> np.ndarray:
        """Where template points lie in the reference."""

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """Where reference points lie in the template; NaN where none is found."""

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        """(..., 2, 2) at template points: the derivative of output i by input j, on level ground."""

    def variance(self, points: np.ndarray) -> np.ndarray:
        """(...,) at template points: σ² of `forward` along one axis, in reference working pixels squared."""


@dataclass(frozen=True)
class PolynomialTransform:
    """A polynomial model, with the `terrain` that its relief term needs."""

    model: PolynomialModel
    uncertainty: Uncertainty
    terrain: Terrain | None = None

    def forward(self, points: np.ndarray) -> np.ndarray:
        return self.model.to_reference(points, self.terrain)

    def inverse(self, points: np.ndarray) -> np.ndarray:
        return self.model.to_template(points, self.terrain)

    def jacobian(self, points: np.ndarray) -> np.ndarray:
        return self.model.jacobian(points)

    def variance(self, points: np.ndarray) -> np.ndarray:
        return self.uncertainty.variance(self.model.design(points, self.model.heights(points, self.terrain)), points)
