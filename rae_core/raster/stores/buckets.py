"""Rasters in S3 buckets: GDAL reads their pixels, and fsspec tells it where and as whom."""

import contextlib
import functools
import hashlib
import itertools
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import rasterio
from rasterio.io import DatasetReader

from rae_core.errors import AccessError, UnavailableError
from rae_core.raster.stores import s3
from rae_core.raster.stores.archives import ArchiveMember, Place, is_archive
from rae_core.raster.stores.gdal import GDAL_ERRORS, disconnect, setting
from rae_core.raster.stores.gdal_credentials import credentials_for
from rae_core.raster.stores.names import exists, gdal_name, is_local, split
from rae_core.raster.stores.objects import ObjectPath, object_named

T = TypeVar("T")
_OURS = "RAE_S3"  # marks the options that came from here
_ACCESS = ("AWS_ACCESS_KEY_ID", "AWS_PROFILE", "AWS_NO_SIGN_REQUEST", "AWS_S3_ENDPOINT")
_PASSING = "0,429,500,502,503,504"  # 0 is no reply
_IN_VRT = re.compile(r"<(?:SourceFilename|SourceDataset|DEMPath)\b[^>]*>([^<]+)")
_CROWDED = 50_000  # objects in one folder
_TRIES = 4  # after a reply that broke off, which GDAL takes for a whole one
_headers: dict[str, int] = {}  # a hash of what each name showed when it was last opened


def reachable(name: str) -> ObjectPath | None:
    """The object of this name, if fsspec would see the same one as GDAL."""
    found = object_named(name)
    return found if found and s3.installed() and not _set_for_gdal_alone() else None


def readable(name: str) -> Place | None:
    """A file, an object or a member of an archive, if we can read its bytes and its neighbours without GDAL."""
    before, container, after = split(name)
    if is_local(container) and not exists(container):
        return None
    found = Path(container) if is_local(container) else reachable(container)
    if container == name:
        return found
    in_archive = re.fullmatch(r"/vsi(zip|tar)/\{?", before) and is_archive(container)
    return ArchiveMember(found) / after.removeprefix("}") if in_archive and found and found.is_file() else None


def bucket_options(names: Iterable[str]) -> dict[str, str]:
    """What GDAL needs to open these names. Nothing, and nothing is imported, unless one leads to a bucket."""
    objects = list(filter(None, (_object_behind(name, set()) for name in names)))
    if not objects or _set_for_gdal_alone():
        return {}
    options = {name: value for name, value in _unless_set(objects[0].parent).items() if name not in os.environ} | {
        _OURS: "YES"
    }
    # GDAL itself applies the access that its file gives to single buckets, and none of ours must be mixed into that.
    shared = next((each for each in objects if not credentials_for(str(each))), None)
    return options | (s3.gdal_options(str(shared)) if shared else {})


def _unless_set(folder: ObjectPath) -> dict[str, str]:
    return {
        "GDAL_HTTP_MAX_RETRY": str(s3.attempts() - 1),
        "GDAL_HTTP_RETRY_CODES": _PASSING,
        # By default GDAL stops listing a folder after 1,000 objects, and takes later sidecars for absent.
        "GDAL_READDIR_LIMIT_ON_OPEN": "0",
    } | ({"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"} if _is_crowded(folder) else {})


@functools.lru_cache(maxsize=256)
def _is_crowded(folder: ObjectPath) -> bool:
    """Whether it takes fewer requests to ask for each possible sidecar by name than to list the folder."""
    with contextlib.suppress(AccessError):  # opening the raster will say what is wrong
        return any(itertools.islice(folder.entries(), _CROWDED, None))
    return False


def open_object(name: str, path: ObjectPath) -> DatasetReader:
    """Open a raster until it shows the same header twice: GDAL ignores a sidecar or a tag that it got only half of."""
    for _ in range(2 * _TRIES):
        dataset = persistently(lambda: _open_existing(name, path))
        with contextlib.suppress(*GDAL_ERRORS):  # rasterio raises what went wrong in a listing only now
            bands = dataset.colorinterp, dataset.scales, dataset.mask_flag_enums
            header = hash(repr((dataset.profile, _points(dataset), dataset.tags(), dataset.tags(ns="RPC"), bands)))
            if header == _headers.get(name):
                return dataset
            _headers[name] = header
        dataset.close()
    raise UnavailableError(f"{name}: its header differs from one reading to the next. Run again later.")


def _points(dataset: DatasetReader) -> list[tuple[float, ...]]:
    return [(point.col, point.row, point.x, point.y) for point in dataset.gcps[0]]


def _open_existing(name: str, path: ObjectPath) -> DatasetReader:
    try:
        return rasterio.open(gdal_name(name))
    except GDAL_ERRORS:
        if path.is_file() or path.is_dir():
            raise
    raise AccessError(f"{path}: no such object. Check its name.")


def persistently(read: Callable[[], T]) -> T:
    """While a raster in a bucket is open, try a failed reading again."""
    for _ in range(_TRIES - 1 if setting(_OURS) else 0):
        try:
            return read()
        except GDAL_ERRORS:
            disconnect()
    return read()


def object_version(path: ObjectPath) -> str | None:
    """The ETag and size of an object, or a digest of those under a prefix, such as a Zarr store."""
    if entry := path.head():
        return (entry.version and f"{entry.version} {entry.size}") or None
    lines = [f"{name} {entry.version} {entry.size}" for name, entry in path.entries(deep=True)]
    return hashlib.sha256("\n".join(lines).encode()).hexdigest() if lines else None


def _set_for_gdal_alone() -> bool:
    """Whether the caller's `rasterio.Env`, or GDAL's own file, gives access that fsspec does not know of."""
    return not setting(_OURS) and any(setting(name) != os.environ.get(name, "") for name in _ACCESS)


def _object_behind(name: str, seen: set[str]) -> ObjectPath | None:
    """A local VRT is read as text, since GDAL may ask for its sources as soon as it opens it."""
    container = split(name).container
    if not (is_local(container) and container.lower().endswith(".vrt")):
        return object_named(container)
    if (path := os.path.realpath(container)) not in seen:
        seen.add(path)
        with contextlib.suppress(OSError):
            for source in dict.fromkeys(_IN_VRT.findall(Path(path).read_text("utf-8", "replace"))):
                if found := _object_behind(str(Path(path).parent / source) if is_local(source) else source, seen):
                    return found
    return None
