"""Test cases: the images, how they are paired, and what was published for each pair."""

import datetime
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from rae_catalog.sensors import Entry, Noise
from rae_core.settings import Modality

Positive = Annotated[float, Meta(gt=0, le=1e9)]
ImagePair = tuple[float, float]
Corners = tuple[float, float, float, float, float, float, float, float]


class Site(Entry, frozen=True, kw_only=True):
    """A simulated landscape around (lat, lon) `centre`; `relief` and `parcel` are metres."""

    centre: ImagePair
    relief: Positive = 60.0
    parcel: Positive = 400.0
    seed: int = 0


class StandIn(Entry, frozen=True, kw_only=True):
    """How to simulate an image. docs/catalogue.md describes the fields."""

    site: Site
    layout: Literal["map", "swath", "tiles"] = "map"
    size_km: tuple[Positive, Positive]
    offset_km: ImagePair = (0.0, 0.0)
    heading: float = 0.0
    shift: ImagePair = (0.0, 0.0)
    rotation: float = 0.0
    scale: Positive = 1.0
    bend: float = 0.0
    gain: Positive | None = None
    infrared: Annotated[float, Meta(ge=0, le=1)] = 0.0
    change: Annotated[float, Meta(ge=0, le=1)] = 0.0
    snow: Annotated[float, Meta(ge=0, lt=1)] = 0.0
    sun: ImagePair = (45.0, 150.0)
    view: ImagePair | None = None


class ImageEntry(Entry, frozen=True, kw_only=True):
    """`files` are patterns of file names: the first that matches is the image, or all are if it is `tiled`."""

    kind: Modality
    files: Annotated[tuple[str, ...], Meta(min_length=1)]
    tiled: bool = False
    scene: str = ""
    sensor: str | None = None
    band: Annotated[int, Meta(ge=1)] | None = None
    date: datetime.date | None = None
    site: ImagePair | None = None
    pixel_size: Positive | None = None
    obtain: str = ""
    noise: Noise | None = None
    corners: Corners | None = None
    view: ImagePair | None = None
    misprint: str | None = None
    stand_in: StandIn | None = None


class Case(Entry, frozen=True, kw_only=True):
    """`max_shift` (d_max0) and `initial_shift` are in working pixels of `resolution` metres."""

    reference: str
    template: str
    resolution: Positive
    max_shift: Positive
    title: str = ""
    scales: tuple[str, str] | None = None
    initial_shift: ImagePair | None = None
    dem: str | None = None
    control_points: str | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Catalogue:
    """`published` maps a case, then a group of rows, then a row to its value as printed."""

    images: dict[str, ImageEntry]
    cases: dict[str, Case]
    published: dict[str, dict[str, dict[str, str]]]

    def images_of(self, key: str) -> dict[str, str]:
        """The id of the image in each part of a case."""
        case = self.cases[key]
        return {"reference": case.reference, "template": case.template} | ({"dem": case.dem} if case.dem else {})
