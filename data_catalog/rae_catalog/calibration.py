"""The fitted coefficients of sigma, as a table of a catalogue file."""

import json
from typing import Annotated

import msgspec
from msgspec import Meta

from rae_catalog.sensors import Entry
from rae_core.model.budget import TERMS
from rae_core.model.calibration import Calibration


class CalibrationEntry(Entry, frozen=True, kw_only=True):
    """Results give its `name`, and `source` says what it was fitted to. The rest is as in `Calibration`."""

    name: Annotated[str, Meta(min_length=1)]
    source: str = ""
    weights: dict[str, Annotated[float, Meta(ge=0, le=1e6)]] = msgspec.field(default_factory=dict)
    odds: Annotated[tuple[float, ...], Meta(min_length=4, max_length=4)] | None = None

    def __post_init__(self) -> None:
        if unknown := sorted(self.weights.keys() - TERMS.keys()):
            raise ValueError(f"{unknown[0]} is no term of sigma")

    def over(self, earlier: Calibration) -> Calibration:
        """With the `earlier` coefficients that it does not state."""
        return Calibration(self.name, earlier.weights | self.weights, self.odds or earlier.odds)

    def as_toml(self) -> str:
        """A whole catalogue file."""
        stated = {"name": self.name, "source": self.source, "odds": self.odds}
        table = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in stated.items() if value]
        weights = [f"{term} = {weight}" for term, weight in self.weights.items()]
        return "\n".join(["format_version = 1", "", "[calibration]", *table, "", "[calibration.weights]", *weights, ""])
