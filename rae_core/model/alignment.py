"""The alignment of a pair so far, which each step of the method improves."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.budget import ErrorBudget
from rae_core.model.field import Field, FieldEstimate
from rae_core.model.polynomial_model import PolynomialModel

if TYPE_CHECKING:
    from rae_core.imaging.terrain import Terrain

Datum = Literal["all", "piece", "stable", "thin stable"]
SMALLEST_AUTO_FRAGMENT = 17


@dataclass(frozen=True)
class Alignment:
    """From template to reference working pixels: the `model`, plus the field of the `estimate` once there is one.

    The images are matched by their `comparison`, in fragments of `fragment_size` pixels. `budget` holds the errors
    that all such matches will share. In a `sharp` pair contrast keeps its sign, and any fragment will match.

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
    sharp: bool = False

    @property
    def surveyed(self) -> FieldEstimate:
        """The `estimate`, for the steps that follow the survey."""
        assert self.estimate is not None
        return self.estimate

    def under(self, model: PolynomialModel, terrain: "Terrain | None") -> "Alignment":
        """The same mapping on another model, whose difference goes into the field."""
        before, after = (each.to_reference(self.surveyed.field.nodes(), terrain) for each in (self.model, model))
        return replace(self, model=model, estimate=self.surveyed.plus(before - after))

    @property
    def followed(self) -> Field | None:
        """The field along which fragments are searched."""
        return self.estimate.field if self.estimate and self.deformed else None
