"""The record of stage 7, apart from the code that computes it so that it loads quickly."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rae_core.model.budget import ErrorBudget
from rae_core.model.circular_error import RAYLEIGH_90, circular_error_90
from rae_core.model.uncertainty import Uncertainty


@dataclass(frozen=True)
class SigmaSummary:
    """Sigma per axis over the overlap, and the share of the overlap where it is under `area_sigma`.

    `ce90` is the radius that holds 90 % of the errors over the overlap.
    """

    minimum: float
    mean: float
    maximum: float
    area_sigma: float
    area_share: float
    ce90: float = 0.0

    def __post_init__(self) -> None:
        if not self.ce90:  # earlier releases stored none, and took it from the mean
            object.__setattr__(self, "ce90", RAYLEIGH_90 * self.mean)

    @classmethod
    def of(cls, values: np.ndarray, area_sigma: float) -> SigmaSummary:
        """From the sigmas (n,) of evenly spread points."""
        under = float(np.mean(values < area_sigma))
        minimum, mean, maximum = float(values.min()), float(values.mean()), float(values.max())
        return cls(minimum, mean, maximum, area_sigma, under, circular_error_90(values))

    def scaled(self, factor: float) -> SigmaSummary:
        """In another unit of length."""
        minimum, mean, maximum, area = (factor * x for x in (self.minimum, self.mean, self.maximum, self.area_sigma))
        return SigmaSummary(minimum, mean, maximum, area, self.area_share, factor * self.ce90)


@dataclass(frozen=True)
class Verification:
    """Shares of the overlap, from checking all of it against the polynomial, in cells of `cell` reference pixels.

    It is `verified` where the images match as the polynomial says, `displaced` where they match elsewhere, and
    `unverified` where they match nowhere. `largest` is the greatest displacement found, in reference pixels.
    `datum` says which ground the polynomial follows, where that was a choice.
    """

    verified: float
    displaced: float
    unverified: float
    largest: float
    cell: float
    datum: str = ""


@dataclass(frozen=True)
class Accuracy:
    """`sigma_map` (rows, cols) is in pixels of the reference file, and NaN outside the overlap.

    It is taken at every `step`-th pixel of the reference's working grid; `uncertainty` gives it anywhere.
    `terms` says what it is made of, and `budget` groups those; both are in the same unit.
    """

    refusal: str | None
    uncertainty: Uncertainty | None = None
    sigma_map: np.ndarray | None = None
    step: int = 1
    summary: SigmaSummary | None = None
    warnings: list[str] = field(default_factory=list)
    verification: Verification | None = None
    budget: ErrorBudget = field(default_factory=ErrorBudget)
    terms: dict[str, float] = field(default_factory=dict)
