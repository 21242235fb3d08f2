"""What is known about a sensor before its pixels are read."""

import re
from typing import Annotated

import msgspec
from msgspec import Meta

from rae_core.imaging.noise import NoiseModel
from rae_core.settings import Modality

NonNegative = Annotated[float, Meta(ge=0, le=1e12)]


class Entry(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A table of a catalogue file."""


class Noise(Entry, frozen=True, kw_only=True):
    """`variance` holds σ_a², σ_P² and σ_μ², for a product's own pixels; for one `band`, or for all."""

    variance: tuple[NonNegative, NonNegative, NonNegative]
    sigma_c: Annotated[float, Meta(ge=0, le=10)] = 0.0
    band: int | None = None

    @property
    def model(self) -> NoiseModel:
        additive, poisson, multiplicative = (term**0.5 for term in self.variance)
        return NoiseModel(additive, poisson, multiplicative, self.sigma_c)


class SensorEntry(Entry, frozen=True, kw_only=True):
    """`matches` is a regular expression for spacecraft ids and file names.

    With `counts`, its products hold integers, so its noise is not that of a copy in floating point.
    """

    kind: Modality
    source: str
    name: str = ""
    matches: str | None = None
    geoposition_sigma_m: NonNegative | None = None
    noise: tuple[Noise, ...] = ()
    counts: bool = False

    def __post_init__(self) -> None:
        try:
            re.compile(self.matches or "")
        except re.error as error:
            raise ValueError(f"`matches` is not a regular expression: {error}") from None

    def recognises(self, clues: str) -> bool:
        return bool(self.matches and re.search(self.matches, clues, re.IGNORECASE | re.MULTILINE))

    def noise_of(self, band: int | None) -> NoiseModel | None:
        return next((noise.model for noise in self.noise if noise.band in (None, band)), None)
