"""What a product's metadata or a STAC Item says about an image, where the file itself does not."""

from collections.abc import Sequence
from dataclasses import dataclass

from rasterio.io import DatasetReader

from rae_core.geometry.viewing import View


@dataclass(frozen=True)
class Meaning:
    """One band: its physical value is stored · `scale` + `offset`, in `unit`. `common_name` is STAC's, such as red."""

    name: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    common_name: str | None = None

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)


@dataclass(frozen=True)
class Acquisition:
    """The `product` that an image is part of, such as "Sentinel-2 L2A", and that delivery's own `id`.

    `platform` names the satellite. `date` is ISO 8601 in UTC, and the sun's angles are degrees.
    """

    product: str
    id: str
    platform: str = ""
    date: str | None = None
    sun_azimuth: float | None = None
    sun_elevation: float | None = None
    view: View | None = None


def band_meanings(dataset: DatasetReader, stated: Sequence[Meaning] = ()) -> list[Meaning]:
    """Of each band: what the file says, completed by what is `stated` for it elsewhere."""
    if len(stated) != dataset.count:
        stated = [Meaning()] * dataset.count
    own = map(Meaning, dataset.descriptions, dataset.scales, dataset.offsets, dataset.units)
    return list(map(completed, own, stated))


def completed(own: Meaning, other: Meaning) -> Meaning:
    """What `own` says, and for the rest what `other` does. A unit goes with the scale that leads to it."""
    scaling = own if own.scaled else other
    unit = own.unit if own.scaled and other.scaled else own.unit or other.unit
    return Meaning(own.name or other.name, scaling.scale, scaling.offset, unit, own.common_name or other.common_name)
