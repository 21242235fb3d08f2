"""The alignment of a pair so far, which each step of the method improves."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.budget import ErrorBudget
from rae_core.model.field import Field, FieldEstimate
from rae_core.model.polynomial_model import PolynomialModel

Datum = Literal["all", "piece", "stable", "thin stable"]
SMALLEST_AUTO_FRAGMENT = 17


@dataclass(frozen=True)
class Alignment:
    """From template to reference working pixels: the `model`, plus the field of the `estimate` once there is one.

    The images are matched by their `comparison`, in fragments of `fragment_size` pixels. `budget` holds the errors
    that all such matches will share.

    The `datum` is the ground that the model follows: all that agrees, the largest rigid piece, or that of --stable.
    For a piece, `pieces` (rows, cols) lies on the estimate's cells, and is 0 on it. If no ground is stable, the pair is
    `deformed`.
    """

    model: PolynomialModel
    comparison: SimilarityMeasure
    estimate: FieldEstimate | None = None
    fragment_size: int = SMALLEST_AUTO_FRAGMENT
    budget: ErrorBudget = field(default_factory=ErrorBudget)
    datum: Datum = "all"
    pieces: np.ndarray | None = None
    deformed: bool = False

    @property
    def followed(self) -> Field | None:
        """The field along which fragments are searched."""
        return self.estimate.field if self.estimate and self.deformed else None
