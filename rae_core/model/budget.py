"""The error budget: every term of sigma, by name."""

import math
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple


def _term(meaning: str) -> Any:
    return field(default=0.0, metadata={"meaning": meaning})


@dataclass(frozen=True, kw_only=True)
class ErrorBudget:
    """Independent errors, in pixels per axis. Their squares add up to σ²; docs/accuracy.md has the formula of each.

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
    local: float = _term("The uncertainty of each place: weak or ambiguous matches, hidden ground and steps.")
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


class Term(NamedTuple):
    """A finest term of sigma. Its `group` is a key of `sigma_budget`."""

    group: str
    meaning: str


_WITHIN_GROUPS = {
    "displacement": {
        "line_jitter": "Rows of the template that have shifted, which the polynomial does not follow.",
        "nearby_displacement": "Displaced ground close by, since the map of sigma is coarser than the check.",
    },
    "local": {
        "kriging": "The noise of the cells' matches, and the gaps between them, where the ground bends.",
        "rigid_kriging": "The same where it seems rigid.",
        "suppressed_field": "Displacement too slight to tell from the effects of shadows and change.",
        "aperture": "A straight edge confirms only the displacement across it.",
        "seams": "Which piece of a mosaic a place belongs to.",
        "jitter_error": "The error of the rows' shifts, or jitter that is only suspected.",
        "fine_match": "The Cramér-Rao bound of a match in a window of a few pixels.",
        "ambiguity": "Other lags match nearly as well.",
        "occlusion": "Ground that is hidden in the reference.",
        "rejected_match": "A fine match that was not followed, and might have been right.",
        "steps": "A place beside a step may belong to its other side.",
        "slopes": "Among steps, a slope of the field may be a step that was smoothed.",
        "unmatched": "Ground that does not match may move as any of its neighbours does.",
        "gaps": "The inside of a wide gap in the matches may move as ground further off does.",
        "screened_motion": "Motion that the screen of a large scene saw, and that was not checked closely.",
        "ripples": "Ground that bends may also ripple, within the noise.",
    },
}
TERMS: dict[str, Term] = {
    **{term.name: Term(term.name, term.metadata["meaning"]) for term in fields(ErrorBudget)},
    **{name: Term(group, meaning) for group, terms in _WITHIN_GROUPS.items() for name, meaning in terms.items()},
    "adjustment": Term("adjustment", "The errors of a stack's edges, carried through its adjustment."),
}
