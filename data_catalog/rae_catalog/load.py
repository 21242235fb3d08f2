"""Reading the built-in catalogue files and the user's own."""

import functools
import os
from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from rae_catalog.cases import Case
from rae_catalog.sensors import Entry, Sensor
from rae_core.errors import InputError
from rae_core.text import read_toml

FORMAT_VERSION = 1
CATALOG_VARIABLE = "RAE_CATALOG"
_HERE = Path(__file__).parent
E = TypeVar("E", bound=Entry)


class _File(Entry, frozen=True, kw_only=True):
    format_version: Literal[1]
    sensors: dict[str, object] = {}
    cases: dict[str, object] = {}


def user_files(extra: str | None = None) -> list[Path]:
    """The files in `RAE_CATALOG`, then `extra`; each may be a folder of them."""
    places = [Path(place) for place in [*os.environ.get(CATALOG_VARIABLE, "").split(os.pathsep), extra] if place]
    return [file for place in places for file in (sorted(place.glob("*.toml")) if place.is_dir() else [place])]


def load_sensors(extra: str | None = None) -> dict[str, Sensor]:
    """By id, the user's first. An id of the user's replaces a built-in one."""
    own = {key: _entry(path, key, table, Sensor) for path in user_files(extra) for key, table in _read(path).sensors.items()}
    return own | {key: sensor for key, sensor in _built_in_sensors().items() if key not in own}


@functools.cache
def _built_in_sensors() -> dict[str, Sensor]:
    return msgspec.convert(_read(_HERE / "sensors.toml").sensors, dict[str, Sensor])


def load_cases(extra: str | None = None) -> dict[str, Case]:
    paths = [_HERE / "cases.toml", *user_files(extra)]
    return {key: _entry(path, key, table, Case) for path in paths for key, table in _read(path).cases.items()}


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
