"""The error budget: every term of sigma, by name."""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple


def _term(meaning: str) -> Any:
    return field(default=0.0, metadata={"meaning": meaning})


@dataclass(frozen=True, kw_only=True)
class ErrorBudget:
    """Independent errors, in pixels per axis. Their squares add up to σ²; docs/method.md has the formula of each.

    A term that varies from place to place is given as its root mean square over the overlap.
    """

    fit: float = _term("The scatter of the matches, carried through the fit of the polynomial.")
    interpolation: float = _term("The bias of resampling, which --sigma-floor states.")
    lighting: float = _term("Light from two sides, which moves the edges of forests and buildings.")
    vague_matches: float = _term("What weak matches may share or hide.")
    disputed_features: float = _term("Different ways to compare the images give different shifts.")
    shading: float = _term("A DEM matches partly by plain height, which is hard to tell from a shift.")
    shadows: float = _term("Trees and buildings cast shadows that a shaded DEM lacks.")
    pooling: float = _term("The edges agree only roughly, as where roofs all lean one way.")
    height_noise: float = _term("The noise of the DEM, times the lean of the fitted relief.")
    unsettled: float = _term("The last round still moved the model.")
    displacement: float = _term("Ground that lies elsewhere than the polynomial says.")
    extrapolation: float = _term("Ground far from any match.")
    local: float = _term("The doubt about each place: weak or ambiguous matches, hidden ground and steps.")
    heights: float = _term("The adjustment of the position by the differences of height.")

    @property
    def total(self) -> float:
        """Sigma."""
        return math.hypot(*asdict(self).values())

    def scaled(self, factor: float) -> "ErrorBudget":
        """In another unit of length."""
        return ErrorBudget(**{name: value * factor for name, value in asdict(self).items()})

    def terms(self) -> dict[str, float]:
        """Those that are not zero, the largest first."""
        ordered = sorted(asdict(self).items(), key=lambda term: -term[1])
        return {name: value for name, value in ordered if value > 0}


MEANINGS: dict[str, str] = {term.name: term.metadata["meaning"] for term in fields(ErrorBudget)}


class Term(NamedTuple):
    """A finest term of sigma. Its `group` is a key of `sigma_budget`."""

    group: str
    meaning: str


TERMS: dict[str, Term] = {name: Term(name, meaning) for name, meaning in MEANINGS.items()}
