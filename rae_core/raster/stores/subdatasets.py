"""Choosing a subdataset by the name that users know: a variable, Sentinel-1's `IW_VV`, Sentinel-2's `10m`."""

from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.raster.stores.names import unwrapped

_USUAL = {"UNCALIB", "AMPLITUDE", "INTENSITY", "COMPLEX"}  # fields of Sentinel-1's names that go without saying


def subdatasets(container: DatasetReader) -> dict[str, str]:
    """GDAL's name of each, in its order, by a short name that no other has."""
    names = [value for key, value in container.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
    fields = [_fields(name) for name in names]
    one_zone = len({each for own in fields for each in own if each.startswith("EPSG_")}) < 2
    found: dict[str, str] = {}
    for number, (name, own) in enumerate(zip(names, fields, strict=True), 1):
        short = ":".join(each for each in own if each not in _USUAL and not (one_zone and each.startswith("EPSG_")))
        spellings = (short, ":".join(own), str(number))
        found[next(each for each in spellings if each and each not in found)] = name
    return found


def has_subdataset(container: DatasetReader, wanted: str) -> bool:
    return bool(_matching(subdatasets(container), wanted))


def choose_subdataset(
    container: DatasetReader, wanted: str | None, band: int | None, flag: str | None
) -> tuple[str, int | None]:
    """GDAL's name and the band. Without a name, the band's number picks one; or the only image is taken.

    `flag` is the option with which the user can choose, if this input has one.
    """
    named = subdatasets(container)
    if not named:
        raise InputError(f"{container.name}: it has no subdatasets. {f'Drop {flag}' if flag else 'Give a raster'}.")
    if wanted is None and band:
        wanted, band = str(band), None
    matches = _matching(named, wanted) if wanted else [short for short in named if not _is_coordinate(short)]
    if len(matches) == 1 or (len(named) == 1 and not wanted):
        return named[(matches or list(named))[0]], band
    problem = "it holds several subdatasets" if matches or not wanted else f"it has no subdataset {wanted}"
    choices = matches or list(named)
    how = f"with {flag}" if flag else f"by giving its full name, such as '{named[choices[0]]}'"
    raise InputError(f"{container.name}: {problem}. Choose one of {', '.join(choices)} {how}.")


def _fields(name: str) -> list[str]:
    """What tells a subdataset from the others of its file: all but the driver and the path."""
    before, container, after = unwrapped(name)
    fields = [*before.split(":")[1:], *after.split(":")] if container != name else name.split(":")[-1:]
    return [field for each in fields if (field := each.strip('"').lstrip("/"))]


def _matching(named: dict[str, str], wanted: str) -> list[str]:
    """The short names that `wanted` may mean, by the strictest reading that finds any."""
    shorts, asked = list(named), wanted.lstrip("/")
    last = [short for short in shorts if named[short].rpartition(":")[2].lstrip("/") == asked]
    readings = (
        [short for short in shorts if short == asked or named[short] == wanted],
        last[:1],
        shorts[int(asked) - 1 : int(asked)] if asked.isdecimal() and int(asked) else [],
        [short for short in shorts if short.lower() == asked.lower()],
        [
            short
            for short in shorts
            if short.lower().endswith((f"/{asked.lower()}", f"_{asked.lower()}")) and ":" not in short
        ],
        [short for short in shorts if asked.lower() in short.lower().split(":")],
    )
    return next(filter(None, readings), [])


def _is_coordinate(short: str) -> bool:
    name = short.rpartition("/")[2].lower()
    return name in ("lon", "lat", "longitude", "latitude") or name.endswith(("_bnds", "_bounds"))
