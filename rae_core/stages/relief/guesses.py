"""What stage 1 judged from a band's pixels, in words."""

from rae_core.raster.assumptions import Assumption, spans
from rae_core.raster.read.source import Source
from rae_core.settings import Modality
from rae_core.stages.relief.record import Reading


def of_bands(reading: Reading, chosen: tuple[int, ...]) -> list[Assumption]:
    """`chosen` are the bands that were averaged."""
    if len(reading.bands) < 2:
        return []
    taken = f"band {chosen[0]} is matched" if len(chosen) == 1 else f"the mean of bands {spans(chosen)} is matched"
    return [Assumption("bands", taken, "that has the most detail over its noise", "band")]


def of_kind(source: Source, reading: Reading, kind: Modality) -> list[Assumption]:
    if source.kind:
        return []
    if reading.assumed:
        evidence = "it matches better so than as its pixels first suggested"
    else:
        evidence = "its name or tags and its pixels suggest that" if reading.hint == kind else "its pixels look so"
    return [Assumption("kind", f"its kind is taken to be {kind}", evidence, "kind", may_refuse=True)]


def of_unit(kind: Modality, metres: float | None, decibels: float, unit: str) -> list[Assumption]:
    """`metres` are in one unit of its heights, if it states that. `decibels` are in one count, or zero."""
    if kind == "dem" and metres is None:
        return [Assumption("values", "its heights are taken to be metres", "it states no unit")]
    if decibels and (decibels, unit) != (1, "db"):
        return [Assumption("values", f"one count is taken to be {decibels:g} dB", "its values are spread so")]
    return []
