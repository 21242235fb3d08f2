"""Reading fields of metadata. A field that is missing or mistyped is empty or None, since most are optional."""

import functools
import re
from datetime import datetime
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from rae_core.errors import InputError
from rae_core.geometry.viewing import View
from rae_core.raster.bands.dates import parse_date
from rae_core.raster.stores.archives import Place
from rae_core.raster.stores.text import read_xml_bytes

_LARGEST = 1e30  # so that the ratio of two fields is finite


def read_xml(path: Place) -> Element:
    """Without namespaces, which vendors change from one version to the next. It is shared: do not change it."""
    data = read_xml_bytes(path)
    try:
        return _parsed(data)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{path}: it is not valid XML ({error}). Download it again.") from None


@functools.lru_cache(maxsize=8)
def _parsed(data: bytes) -> Element:
    """Like GDAL, and unlike ElementTree's own parser, this does not mind a prefix that was never declared."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.Parse(data, True)
    return builder.close()


def text(root: Element, path: str) -> str:
    """Of the first element at `path`, which may start at any depth."""
    return (root.findtext(f".//{path}") or "").strip()


def number(root: Element, path: str) -> float | None:
    return to_number(text(root, path))


def to_number(value: str | None) -> float | None:
    try:
        found = float(value or "")
    except ValueError:
        return None
    return found if found == 0 or 1 / _LARGEST < abs(found) < _LARGEST else None


def links(root: Element, path: str) -> list[str]:
    """The `href` of every element at `path`."""
    return [href for each in root.iterfind(f".//{path}") if (href := each.get("href"))]


def relative(folder: Place, path: str) -> Place:
    """A path that metadata gives from its own folder, with either kind of slash."""
    for part in re.split(r"[\\/]", path.strip()):
        if part not in ("", "."):
            folder = folder.parent if part == ".." else folder / part
    return folder


def files_of(scene: str, folder: Place, names: re.Pattern[str]) -> list[tuple[re.Match[str], Place]]:
    """Those of one `scene` in a folder that may hold thousands, in order, each with the match of its name."""
    files = sorted((each for each in folder.iterdir() if each.name.startswith(scene)), key=str)
    return [(found, file) for file in files if (found := names.fullmatch(file.name)) and found["scene"] == scene]


def iso(date: str | datetime | None) -> str | None:
    """ISO 8601 in UTC, to the second."""
    parsed = parse_date(date) if isinstance(date, str) else date
    return parsed.isoformat(timespec="seconds") if parsed else None


def complement(angle: float | None) -> float | None:
    """An elevation for a zenith angle, and the reverse."""
    return None if angle is None else 90 - angle


def view(zenith: float | None, azimuth: float | None) -> View | None:
    """`azimuth` is from the ground towards the sensor."""
    return View(zenith, azimuth % 360) if zenith is not None and azimuth is not None and 0 <= zenith < 89 else None


def radar_view(incidence: float | None, heading: float | None, looks: str = "right") -> View | None:
    """A radar that looks right lies to the left of the swath, seen along its `heading`."""
    if heading is None or not incidence or incidence < 1:
        return None
    return view(incidence, heading + (90 if looks.lower() == "left" else -90))
