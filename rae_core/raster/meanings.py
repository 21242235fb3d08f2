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
    return [_completed(first, second) for first, second in zip(own, stated, strict=True)]


def _completed(own: Meaning, stated: Meaning) -> Meaning:
    scaling = own if own.scaled else stated
    return Meaning(own.name or stated.name, scaling.scale, scaling.offset, own.unit or stated.unit, stated.common_name)
