"""Reading the built-in catalogue files and the user's own."""

import functools
import os
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from rae_catalog.calibration import CalibrationEntry
from rae_catalog.cases import Case, Catalogue, ImageEntry
from rae_catalog.sensors import Entry, SensorEntry
from rae_core.errors import InputError
from rae_core.model.calibration import Calibration
from rae_core.raster.stores.objects import Location
from rae_core.raster.stores.text import read_toml

FORMAT_VERSION = 1
CATALOG_VARIABLE = "RAE_CATALOG"
DATA_CATALOGUE = "catalog.toml"
_Id = Annotated[str, msgspec.Meta(pattern=r"^\w[\w.-]*$")]  # it becomes part of a folder's name
_HERE = Path(__file__).parent
E = TypeVar("E", bound=Entry)


class _File(Entry, frozen=True, kw_only=True):
    format_version: Literal[1]
    sensors: dict[str, Any] = msgspec.field(default_factory=dict)
    images: dict[_Id, dict[str, Any]] = msgspec.field(default_factory=dict)
    cases: dict[_Id, dict[str, Any]] = msgspec.field(default_factory=dict)
    published: dict[str, dict[str, dict[str, str]]] = msgspec.field(default_factory=dict)
    calibration: dict[str, Any] | None = None


def user_files(extra: str | None = None) -> list[Path]:
    """The files in `RAE_CATALOG`, then `extra`; each may be a folder of them."""
    places = [Path(place) for place in [*os.environ.get(CATALOG_VARIABLE, "").split(os.pathsep), extra] if place]
    return [file for place in places for file in (sorted(place.glob("*.toml")) if place.is_dir() else [place])]


def load_sensors(extra: str | None = None) -> dict[str, SensorEntry]:
    """By id, the user's first. An id of the user's replaces a built-in one."""
    own = {
        key: _entry(path, key, table, SensorEntry)
        for path in user_files(extra)
        for key, table in _read(path).sensors.items()
    }
    return own | {key: sensor for key, sensor in _built_in_sensors().items() if key not in own}


@functools.cache
def _built_in_sensors() -> dict[str, SensorEntry]:
    return msgspec.convert(_read(_HERE / "sensors.toml").sensors, dict[str, SensorEntry])


def load_calibration(extra: str | None = None) -> Calibration:
    """The built-in one, with the name and the weights of the last of the user's files that has one."""
    calibration = _built_in_calibration()
    for path in user_files(extra):
        if (table := _read(path).calibration) is not None:
            calibration = _entry(path, "calibration", table, CalibrationEntry).over(_built_in_calibration())
    return calibration


def holds_only_calibration(path: Location) -> bool:
    """Whether `rae calibrate` may replace the file."""
    try:
        return tomllib.loads(path.read_bytes().decode()).keys() == {"format_version", "calibration"}
    except (OSError, ValueError):
        return False


@functools.cache
def _built_in_calibration() -> Calibration:
    return msgspec.convert(_read(_HERE / "calibration.toml").calibration, CalibrationEntry).over(Calibration())


def load_catalogue(extra: str | None = None, data: str | None = None) -> Catalogue:
    """The built-in cases, then the user's, then `catalog.toml` in the folder `data`.

    A later file's fields replace an earlier one's, so it can complete a built-in image.
    """
    beside_data = [Path(data) / DATA_CATALOGUE] if data and (Path(data) / DATA_CATALOGUE).is_file() else []
    images: dict[str, ImageEntry] = {}
    cases: dict[str, Case] = {}
    published: dict[str, dict[str, dict[str, str]]] = {}
    for path in [_HERE / "cases.toml", _HERE / "published.toml", *user_files(extra), *beside_data]:
        file = _read(path)
        published |= file.published
        for key, table in file.images.items():
            images[key] = _entry(path, key, _over(images.get(key), table), ImageEntry)
        for key, table in file.cases.items():
            if points := table.get("control_points"):
                table["control_points"] = str(path.absolute().parent / str(points))
            cases[key] = _entry(path, key, _over(cases.get(key), table), Case)
            for name in {
                cases[key].reference,
                cases[key].template,
                cases[key].dem or cases[key].template,
            } - images.keys():
                raise InputError(
                    f"{path}: case {key} names the image {name}, which is not described. Add [images.{name}]."
                )
    return Catalogue(images, cases, published)


def _over(earlier: Entry | None, table: dict[str, Any]) -> dict[str, Any]:
    return (msgspec.to_builtins(earlier) if earlier else {}) | table


def _read(path: Path) -> _File:
    document = read_toml(path)
    if document.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{path}: its format_version is {document.get('format_version', 'missing')}, and this release reads "
            f"{FORMAT_VERSION}. Start the file with `format_version = {FORMAT_VERSION}`, or upgrade luigi-rae."
        )
    return _entry(path, "the top level", document, _File)


def _entry(path: Path, key: str, table: object, kind: type[E]) -> E:
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: in {key}: {error}. Correct it; docs/catalogue.md lists the fields.") from None
