"""Opening a file, a URL, a subdataset or a set of tiles as one dataset, with errors that name the remedy."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.raster.gdal import environment
from rae_core.raster.vrt import mosaic
from rae_core.util.names import is_local

GDAL_ERRORS = (RasterioError, CPLE_BaseError)
_HDF4_SIGNATURE = b"\x0e\x03\x13\x01"


def expand(name: str) -> list[str]:
    """The files of a name, which may hold wildcards."""
    if is_local(name) and not Path(name).exists() and any(mark in name for mark in "*?["):
        pattern = Path(name).absolute()
        return sorted(map(str, Path(pattern.anchor).glob(str(pattern.relative_to(pattern.anchor))))) or [name]
    return [name]


def root_cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


@contextlib.contextmanager
def open_dataset(names: Sequence[str]) -> Iterator[DatasetReader]:
    """One name, or several tiles of one grid."""
    with open_tiles(names) as tiles:
        if len(tiles) == 1:
            yield tiles[0]
        else:
            with rasterio.open(mosaic(tiles)) as dataset:
                yield dataset


@contextlib.contextmanager
def open_tiles(names: Sequence[str]) -> Iterator[list[DatasetReader]]:
    with environment(), contextlib.ExitStack() as stack:
        yield [stack.enter_context(_open(name)) for name in names]


def _open(name: str) -> DatasetReader:
    path = Path(name)
    local = is_local(name)
    if local and not path.exists():
        raise InputError(f"{name}: no such file. Check the path.")
    try:
        return rasterio.open(path if local else name)
    except GDAL_ERRORS as error:
        raise InputError(f"{name}: {_why_not(path, error) if local else _remote_failure(error)}") from None


def _remote_failure(error: Exception) -> str:
    return f"GDAL cannot open it ({root_cause(error)}). Check the address and any credentials."


def _why_not(path: Path, error: Exception) -> str:
    if path.is_dir():
        return "this is a folder. Give a raster in it, or tiles as a quoted pattern such as 'folder/*.tif'."
    try:
        with path.open("rb") as file:
            signature = file.read(4)
    except OSError as denied:
        return f"{denied.strerror}. Check its permissions."
    if signature == _HDF4_SIGNATURE:
        return (
            "it is HDF4, which rasterio's GDAL cannot read. Convert it with a GDAL that can (Debian's "
            f"gdal-bin, conda-forge's libgdal-hdf4): gdal_translate -sds '{path.name}' converted.tif"
        )
    if not signature:
        return "the file is empty. Copy or download it again."
    return f"it is damaged or not a raster ({root_cause(error)}). Copy it again, or convert it to GeoTIFF."
