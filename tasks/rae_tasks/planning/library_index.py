"""The tiles of a library with their bounds, kept in the user's cache so that each header is read once."""

import contextlib
import logging
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from rae_core.errors import InputError
from rae_core.raster.grids.coverage import Bounds, tile_bounds
from rae_core.raster.stores.buckets import reachable
from rae_core.raster.stores.datasets import expand
from rae_core.raster.stores.names import is_local
from rae_core.redaction import redacted
from rae_core.stac.documents import container_of, find_item, may_be_stac, read_listing
from rae_core.stac.footprints import item_bounds
from rae_tasks.storage.atomic import write_text
from rae_tasks.storage.serialization import digest

FORMAT_VERSION = 1
_WORTH_SAVING = 32  # tiles
_TILE = re.compile(r"[^.].*\.(tiff?|jp2|ntf|img|nc|hgt|dt[012]|asc|bil|png|jpe?g|vrt)", re.IGNORECASE)
Stamps = dict[str, str]  # for each name, a text that changes when its file does


@dataclass(frozen=True)
class Index:
    """`stamps` are those of the files that the `tiles` were read from: rasters, or the documents of a collection."""

    tiles: dict[str, Bounds] = field(default_factory=dict)
    stamps: Stamps = field(default_factory=dict)
    format_version: int = FORMAT_VERSION


def stamps_of(names: Iterable[str]) -> Stamps:
    """A remote file has an empty one, and is taken to stay where it lay."""
    return {name: _stamp(name) for name in names}


def files_matching(names: list[str]) -> Stamps:
    """Of a list of names, which may hold wildcards."""
    return stamps_of(file for name in names for file in expand(name))


def files_below(folder: str) -> tuple[Stamps, list[str]]:
    """The rasters in a folder at any depth, and the local folders in which a new one would show."""
    folders = [folder] * is_local(folder)
    if prefix := reachable(folder):
        entries = prefix.entries(deep=True)
        files = {str(prefix / key): entry.version for key, entry in entries if _TILE.fullmatch(Path(key).name)}
    else:
        files = stamps_of(sorted(_walk(folders)))
    # A VRT among other rasters is most often their mosaic.
    return {name: stamp for name, stamp in files.items() if not name.lower().endswith(".vrt")} or files, folders


def is_indexed(names: list[str]) -> bool:
    return os.path.exists(_file(names))  # noqa: PTH110 - this one never raises


def index_of_rasters(names: list[str], files: Stamps) -> Index:
    """Of the library that `names` stand for. A file that cannot be a tile is left out, unless it is itself named."""
    saved, tiles = _load(names), {}
    for name, stamp in files.items():
        try:
            tiles[name] = saved.tiles[name] if saved.stamps.get(name) == stamp else tile_bounds(name)
        except InputError as error:
            if name in names:
                raise
            logging.getLogger("rae").warning("rae: a file of the library is left out. %s", error)
    index = Index(tiles, {name: files[name] for name in tiles})
    if index.stamps != saved.stamps:
        _save(names, index)
    return index


def index_of_collection(name: str) -> Index | None:
    """None for a name that is not STAC. A remote collection is listed once in every run."""
    if container_of(name) != name and (picked := find_item(name)):
        return Index({name: item_bounds(picked)}, stamps_of([container_of(name)]))
    if not may_be_stac(name):
        return None
    saved = _load([name])
    if saved.tiles and saved.stamps == stamps_of(saved.stamps):
        return saved
    if (listing := read_listing(name)) is None:
        return None
    for unread in (each for each, item in listing.items.items() if item is None):
        logging.getLogger("rae").warning("rae: %s cannot be read, and is left out of the library.", redacted(unread))
    documents = {*listing.pages, *(each for each in listing.items if not each.startswith(f"{name}#"))}
    index = Index(
        {each: item_bounds(item) for each, item in listing.items.items() if item}, stamps_of(sorted(documents))
    )
    if all(map(is_local, documents)):
        _save([name], index)
    return index


def _walk(folders: list[str]) -> Iterator[str]:
    """The rasters below `folders`, to which the folders that it meets are added. Links are followed once."""
    seen = set(map(os.path.realpath, folders))
    for folder in folders:
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                if not entry.is_dir():
                    yield from [entry.path] * bool(_TILE.fullmatch(entry.name))
                elif not entry.name.startswith(".") and (target := os.path.realpath(entry)) not in seen:
                    seen.add(target)
                    folders.append(entry.path)


def _stamp(name: str) -> str:
    try:
        status = os.stat(name)  # noqa: PTH116 - a Path for each of 10,000 tiles would take longer than this
    except OSError:
        return ""
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _file(names: list[str]) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - this one never raises
    return Path(cache, "luigi-rae-libraries", f"{digest(names)}.json")


def _load(names: list[str]) -> Index:
    """An empty one in place of one that is missing, damaged or of another release."""
    with contextlib.suppress(OSError, msgspec.DecodeError):
        index = msgspec.json.decode(_file(names).read_bytes(), type=Index)
        if index.format_version == FORMAT_VERSION:
            return index
    return Index()


def _save(names: list[str], index: Index) -> None:
    """A cache that cannot be written costs only time. No credentials are stored."""
    with contextlib.suppress(OSError, UnicodeError):
        if len(index.tiles) >= _WORTH_SAVING and all(redacted(name) == name for name in names):
            write_text(_file(names), msgspec.json.encode(index).decode())
