"""The record of stage 7, apart from the code that computes it so that it loads quickly."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rae_core.model.budget import ErrorBudget
from rae_core.model.uncertainty import Uncertainty


@dataclass(frozen=True)
class SigmaSummary:
    """Sigma per axis over the overlap, and the share of the overlap where it is under `area_sigma`."""

    minimum: float
    mean: float
    maximum: float
    area_sigma: float
    area_share: float

    @classmethod
    def of(cls, values: np.ndarray, area_sigma: float) -> SigmaSummary:
        """From the sigmas (n,) of evenly spread points."""
        under = float(np.mean(values < area_sigma))
        return cls(float(values.min()), float(values.mean()), float(values.max()), area_sigma, under)

    @property
    def ce90(self) -> float:
        """The radius that holds 90 % of a round Gaussian error of the mean sigma."""
        return math.sqrt(-2 * math.log(0.1)) * self.mean

    def scaled(self, factor: float) -> SigmaSummary:
        """In another unit of length."""
        minimum, mean, maximum, area = (factor * x for x in (self.minimum, self.mean, self.maximum, self.area_sigma))
        return SigmaSummary(minimum, mean, maximum, area, self.area_share)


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
    `budget` says what it is made of, in the same unit.
    """

    refusal: str | None
    uncertainty: Uncertainty | None = None
    sigma_map: np.ndarray | None = None
    step: int = 1
    summary: SigmaSummary | None = None
    warnings: list[str] = field(default_factory=list)
    verification: Verification | None = None
    budget: ErrorBudget = field(default_factory=ErrorBudget)
