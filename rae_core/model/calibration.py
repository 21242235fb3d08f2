"""The coefficients of sigma that are fitted to check points, and not set by hand."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Calibration:
    """`weights` multiply the variances of those of `budget.TERMS` that they name.

    `odds` are the intercept and the slopes of the logistic regression in `matching.fine.odds.predictors`.
    """

    name: str = ""
    weights: dict[str, float] = field(default_factory=dict)
    odds: tuple[float, ...] = ()

    def weight(self, term: str) -> float:
        return self.weights.get(term, 1.0)
