"""Opening a file, a URL, a subdataset or a set of tiles as one dataset, with errors that name the remedy."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import rasterio
from rasterio.io import DatasetReader

from rae_core.errors import AccessError, InputError, RaeError
from rae_core.raster.read.mosaic import open_mosaic
from rae_core.raster.stores import s3
from rae_core.raster.stores.buckets import bucket_options, open_object, reachable, readable
from rae_core.raster.stores.gdal import GDAL_ERRORS, GDAL_VERSION, environment
from rae_core.raster.stores.names import exists, gdal_name, is_http, is_local, split
from rae_core.raster.stores.objects import object_named
from rae_core.raster.stores.remote import PASSING_STATUSES, unavailable
from rae_core.raster.stores.text import MAX_TEXT_BYTES, MAX_XML_BYTES, check_size, size_of

_WITHOUT_HEAD = {"CPL_VSIL_CURL_USE_HEAD": "NO"}
_STATUS = re.compile(r"(?:HTTP (?:response|error) code|response_code)\D{0,3}(\d{3})\b")
_UNREACHABLE = re.compile(r"Failed to connect|Couldn't connect|timed out|Connection reset|Empty reply", re.IGNORECASE)
_A_FOLDER = (
    "this is a folder, and no product that is known here. Give one raster in it or, if its files lie side by side as "
    "tiles, a quoted pattern such as 'folder/*.tif'."
)
_NOT_A_RASTER = "Give the raster itself or its product's folder, or convert it to GeoTIFF."
# How TIFF, BigTIFF, JPEG 2000, JPEG, PNG, NITF, netCDF, HDF5 and VRT files start.
_RASTER_SIGNATURES = (
    b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\0\0\0\x0cjP", b"\xff\x4f\xff", b"\xff\xd8\xff", b"\x89PNG", b"NITF",
    b"CDF", b"\x89HDF", b"<VRTDataset",
)  # fmt: skip
_SIGNATURES = {
    b"\x0e\x03\x13\x01": "it is HDF4, which rasterio's GDAL cannot read. Convert it with a GDAL that can (Debian's "
    "gdal-bin, conda-forge's libgdal-hdf4): gdal_translate -sds '{name}' converted.tif",
    b"PK\x03\x04": "it is a zip archive of no product that is known here. Name a raster in it: '/vsizip/{path}/MEMBER'",
    b"\x1f\x8b": "it is compressed with gzip. Name it '/vsigzip/{path}', or a member '/vsitar/{path}/MEMBER'",
    b"7z\xbc\xaf": "it is a 7z archive. Unpack it.",
    b"Rar!": "it is a RAR archive. Unpack it.",
    b"version https://git-lfs": "it is a Git LFS pointer, not the raster. Fetch that: git lfs pull",
    b"<!doctype html": "it is a web page, perhaps of a login. Download the raster again.",
    b"<html": "it is a web page, perhaps of a login. Download the raster again.",
    b"ENVI": "it is an ENVI header. Give the data file beside it.",
    b"\x00\x00\x27\x0a": "it is a shapefile, which can be a mask but not an image. Give a raster.",
}


def expand(name: str) -> list[str]:
    """The files of a name, which may hold wildcards."""
    if is_local(name) and not exists(name) and any(mark in name for mark in "*?["):
        pattern = Path(name).absolute()
        return sorted(map(str, Path(pattern.anchor).glob(str(pattern.relative_to(pattern.anchor))))) or [name]
    if pattern_in_bucket := reachable(name):
        return list(map(str, pattern_in_bucket.matches())) or [name]
    return [name]


def opens(name: str) -> bool:
    try:
        with open_dataset([name]):
            return True
    except InputError:
        return False


def root_cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


@contextlib.contextmanager
def open_dataset(names: Sequence[str]) -> Iterator[DatasetReader]:
    """One name, or several tiles on the grid of the first."""
    with open_tiles(names) as tiles:
        if len(tiles) == 1:
            yield tiles[0]
        else:
            with open_mosaic(tiles) as dataset:
                yield dataset


@contextlib.contextmanager
def open_tiles(names: Sequence[str]) -> Iterator[list[DatasetReader]]:
    with environment(**bucket_options(names)), contextlib.ExitStack() as stack:
        tiles = [_open(name, stack) for name in names]
        if any(tile.driver == "VRT" for tile in tiles):  # it opens its sources later, when there is no second try
            stack.enter_context(environment(**_WITHOUT_HEAD))
        yield tiles


def _open(name: str, stack: contextlib.ExitStack) -> DatasetReader:
    container = split(name).container
    if is_local(container) and not exists(container):
        raise InputError(f"{container}: no such file. Check the path.")
    _check_metadata(name)
    found = reachable(container)
    try:
        if found:
            return stack.enter_context(open_object(name, found))
        try:
            return stack.enter_context(rasterio.open(Path(name) if is_local(name) else gdal_name(name)))
        except GDAL_ERRORS as error:
            if not is_http(container) or _passing(root_cause(error)):
                raise
        stack.enter_context(environment(**_WITHOUT_HEAD))  # a signature is often for GET alone
        return stack.enter_context(rasterio.open(gdal_name(name)))
    except GDAL_ERRORS as error:
        cause = root_cause(error)
    if found and container == name and not found.is_file():
        raise InputError(f"{name}: {_A_FOLDER}")
    if found and "not recognized as" in cause:
        raise AccessError(f"{name}: it is not a raster that GDAL reads, or not all of one. {_NOT_A_RASTER}")
    if not is_local(container):
        raise _remote_failure(name, cause)
    if container != name:
        raise InputError(f"{name}: GDAL cannot open this part of {container} ({cause}). Check its spelling.")
    raise InputError(f"{name}: {_why_not(Path(name), cause)}")


def _check_metadata(name: str) -> None:
    """GDAL parses these files itself, at any size. Those in a bucket are left out, since each would cost a request."""
    with contextlib.suppress(OSError):  # as when a sidecar's name would be too long
        raster = readable(name) if is_local(split(name).container) else None
        if raster is None:
            return
        if raster.suffix.lower() == ".vrt":
            check_size(raster, size_of(raster), MAX_TEXT_BYTES)
        for file in (f"{raster.stem}.xml", f"{raster.stem}.XML", f"{raster.name}.aux.xml"):
            check_size(raster.parent / file, size_of(raster.parent / file), MAX_XML_BYTES)


def read_failure(name: str, error: Exception) -> RaeError:
    """The error for pixels that GDAL could not read from a dataset that it had opened."""
    cause = root_cause(error)
    if not is_local(split(name).container) or re.search("/vsi(curl|s3)", cause) or _STATUS.search(cause):
        return _remote_failure(name, cause)
    if re.search("No such file|does not exist", cause):
        return InputError(f"{name}: a file that it refers to is missing ({cause}). Put it back, or correct its path.")
    return InputError(
        f"{name}: its pixels cannot be read ({cause}). It is probably truncated; copy or download it again."
    )


def _passing(cause: str) -> bool:
    status = _STATUS.search(cause)
    return bool(_UNREACHABLE.search(cause) or (status and int(status[1]) in PASSING_STATUSES))


def _remote_failure(name: str, cause: str) -> RaeError:
    if _passing(cause):
        return unavailable(name, cause)
    status = found[1] if (found := _STATUS.search(cause)) else None
    if status in ("401", "403"):
        return AccessError(
            f"{name}: its server denies access (HTTP {status}). Check its credentials, or renew its link."
        )
    if status == "404":
        return AccessError(f"{name}: its server has no such file (HTTP 404). Check the address.")
    if "Range downloading not supported" in cause:
        return AccessError(f"{name}: its server cannot send parts of a file, which GDAL needs. Download it first.")
    hint = f" {s3.INSTALL}" if object_named(split(name).container) and not s3.installed() else ""
    return AccessError(f"{name}: GDAL cannot read it ({cause}). Check the address and any credentials.{hint}")


def _why_not(path: Path, cause: str) -> str:
    if any((path / mark).is_file() for mark in (".zgroup", ".zarray", "zarr.json")):
        return (
            f"it is a Zarr store that GDAL {GDAL_VERSION} cannot decode ({cause}). Upgrade rasterio, or write it as "
            "Zarr version 2 with zlib."
        )
    if path.is_dir():
        return _A_FOLDER
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as denied:
        return f"{denied.strerror}. Check its permissions."
    if not start:
        return "the file is empty. Copy or download it again."
    for signature, reason in _SIGNATURES.items():
        if start.lstrip().lower().startswith(signature.lower()):
            return reason.format(name=path.name, path=path)
    if path.suffix.lower() == ".tar":
        return f"it is a tar archive of no product that is known here. Name a raster in it: '/vsitar/{path}/MEMBER'"
    if start.startswith(_RASTER_SIGNATURES):
        return f"it starts like a raster, but is damaged or needs what this GDAL lacks ({cause}). Copy it again."
    return f"it is not a raster that GDAL {GDAL_VERSION} reads ({cause}). {_NOT_A_RASTER}"
