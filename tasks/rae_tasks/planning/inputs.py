"""One input of a pair: its header, with the user's options, its STAC Item and the catalogue applied."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from rae_catalog.sensors import SensorEntry
from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.imaging.noise import NoiseModel
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.dates import Period, parse_date
from rae_core.raster.read.dating import Dating, dating_of
from rae_core.raster.read.source import Header, Source
from rae_core.stac.item import ItemImage
from rae_tasks.planning.headers import header_of
from rae_tasks.planning.items import displacing_view, filled_in, hrefs, read_items, with_meanings
from rae_tasks.planning.options import ImageOptions


@dataclass(frozen=True)
class Input:
    """`paths` are its rasters, and `items` the STAC Items that named them, if any.

    `view` is the one along which relief displaces it. `geoposition_sigma` is in metres, and `date` in ISO 8601.
    """

    role: str
    header: Header
    source: Source
    options: ImageOptions
    paths: list[str]
    items: list[ItemImage]
    sensor: str | None
    geoposition_sigma: float | None
    noise: NoiseModel | None
    view: View | None
    date: str | None
    from_library: bool = False

    @property
    def light(self) -> float | None:
        """The azimuth of the sun, or of a radar."""
        if self.options.sun_azimuth is not None:
            return self.options.sun_azimuth
        told = [each for each in (self.source.acquisition, *self.items[:1]) if each]
        if self.source.kind == "sar":
            return next((view.azimuth for view in (self.view, *(each.view for each in told)) if view), None)
        azimuths = [each.sun_azimuth for each in told if each.sun_azimuth is not None]
        return azimuths[0] if azimuths and self.source.kind == "optical" else None


def read_input(
    paths: list[str],
    role: str,
    options: ImageOptions,
    sensors: dict[str, SensorEntry],
    needs_date: bool,
    from_library: bool = False,
) -> Input:
    """Tiles `from_library` may lie on any lattices. Raises `InputError`."""
    items = read_items(paths, options.asset, f"--{role}-asset")
    from_a_collection = len(items) > len(paths)
    if items:
        paths, options = hrefs(items), filled_in(options, items[0])
    header = header_of(
        paths,
        band=options.band,
        subdataset=options.subdataset,
        georeferencing=options.georeferencing,
        corners=np.reshape(options.corners, (4, 2)) if options.corners else None,
        nodata=options.nodata,
        subdataset_flag=f"--{role}-subdataset",
        any_lattice=from_library,
    )
    if items:
        clues = f"{items[0].platform}\n{header.sensor_clues}"
        header = replace(header, source=with_meanings(header, items[0]), sensor_clues=clues)
    if from_a_collection:
        header.warnings.append(
            f"{header.source.name}: the {len(items)} Items of its collection are read as tiles of one image. "
            "Pick one as COLLECTION#ID, or use `rae batch` or `rae stack`."
        )

    key = _sensor_key(header, options, sensors)
    sensor = sensors.get(key or "")
    stated = sensor.kind if sensor and (options.sensor or not header.source.kind) else header.source.kind
    source = replace(header.source, kind=options.kind or stated, guess_fill=options.guess_fill == "auto")
    if stated and not (options.kind or options.sensor or header.product):
        evidence = "its band's name, unit or format says so" if header.source.kind else f"it is named like {key}"
        source = source.assuming(
            Assumption("kind", f"its kind is taken to be {stated}", evidence, "kind", may_refuse=True)
        )
    date = _given_date(options.date, role)
    if needs_date and not date and (dating := _dating(source, items)):
        source, date = source.assuming(dating.assumption()), dating.period.start if dating.period.is_date else None
    # A file's name says what it came from, but not that it is still the original product.
    trusted = sensor if options.sensor or (header.product and header.product.mtl) else None
    return Input(
        role,
        header,
        source,
        options,
        paths,
        items,
        sensor=key,
        geoposition_sigma=trusted.geoposition_sigma_m if trusted else None,
        noise=NoiseModel(*options.noise) if options.noise else _sensor_noise(header, options, trusted),
        view=_view(header, source, options, items, role),
        date=date.isoformat() if date else None,
        from_library=from_library,
    )


def _sensor_key(header: Header, options: ImageOptions, sensors: dict[str, SensorEntry]) -> str | None:
    if options.sensor and options.sensor not in sensors:
        raise InputError(
            f"There is no sensor {options.sensor}. Choose from {', '.join(sensors)}, or add it with --catalog."
        )
    return options.sensor or next((key for key, each in sensors.items() if each.recognises(header.sensor_clues)), None)


def _sensor_noise(header: Header, options: ImageOptions, sensor: SensorEntry | None) -> NoiseModel | None:
    """The catalogue's noise holds for the counts of a Level-1 product, and for nothing that was made from them."""
    mtl, name = header.product.mtl if header.product else None, header.source.names[0]
    if sensor is None or (sensor.counts and not header.counts) or (mtl and mtl.level.startswith("L2")):
        return None
    if not (options.sensor or (mtl and mtl.is_own(name))):
        return None
    return sensor.noise_of((mtl.number_of(name) if mtl else None) or options.band)


def _view(header: Header, source: Source, options: ImageOptions, items: list[ItemImage], role: str) -> View | None:
    product = header.product
    if options.view:
        view: View | None = View(*options.view)
    elif product and product.displaced and not source.georeference.rpc:
        view = product.acquisition.view
    else:
        view = displacing_view(items[0], source) if items and not (product and product.mtl) else None
    if view and source.georeference.rpc:
        raise InputError(f"{source.name}: its RPCs give the viewing geometry already. Drop --{role}-view.")
    if view and (source.kind is None or (source.kind == "sar" and view.zenith < 1)):
        raise InputError(f"{source.name}: a view needs --{role}-kind, and for radar an incidence over 1°. Give both.")
    return view


def _given_date(text: str | None, role: str) -> datetime | None:
    date = parse_date(text) if text else None
    if text and date is None:
        raise InputError(f"--{role}-date cannot be {text!r}. Write the year first, as in 2024-02-01.")
    return date


def _dating(source: Source, items: list[ItemImage]) -> Dating | None:
    if not items:
        return dating_of(source)
    date = datetime.fromisoformat(items[0].origin.date)
    return Dating(Period(date, date) if items[0].period.is_date else items[0].period, "its Item")
