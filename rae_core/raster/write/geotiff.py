"""The one writer of GeoTIFFs. GDAL only logs a failure to write what it still holds at closing, so each is checked."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import Interleaving, MaskFlags
from rasterio.errors import RasterioIOError
from rasterio.io import DatasetReader, DatasetWriter
from rasterio.windows import Window as GdalWindow

from rae_core.errors import RaeError
from rae_core.geometry.grid import Grid, Window, tiles
from rae_core.raster.stores.datasets import root_cause
from rae_core.raster.stores.gdal import GDAL_ERRORS, environment
from rae_core.util.threads import in_threads, serial_libraries

_MOST_HEADER_BYTES = 2**22


@contextlib.contextmanager
def new_raster(path: Path, **profile: Any) -> Iterator[DatasetWriter]:
    """A GeoTIFF to fill, with rasterio's `profile`. Raises `RaeError` unless all of it reaches the disk."""
    with _writing(path):
        if "compress" not in profile and not _is_in_memory(path):
            _check_room(path, min(profile["width"] * profile["height"], _MOST_HEADER_BYTES))
        with rasterio.open(path, "w", driver="GTiff", bigtiff="if_safer", **profile) as out:
            yield out
            masked = _has_mask(out)
        _check_whole(path, masked)


def copy_raster(source: DatasetReader, path: Path, driver: str, **options: Any) -> None:
    """The same for a copy, by the `driver` GTiff or COG."""
    with _writing(path):
        rasterio.shutil.copy(source, path, driver=driver, bigtiff="if_safer", **options)
        _check_whole(path, _has_mask(source))


def write_band(
    path: Path,
    grid: Grid,
    pixels: Callable[[Window], np.ndarray],
    *,
    dtype: str = "float32",
    nodata: float | None = None,
    tags: dict[str, str] | None = None,
) -> None:
    """Write `pixels(window)` for each window of the grid, in threads. No CRS means no georeferencing."""
    windows = list(tiles(grid.shape, (1024, 1024)))
    place = {"crs": grid.crs, "transform": rasterio.Affine(*grid.transform)} if grid.crs else {}
    size = {"height": grid.shape[0], "width": grid.shape[1], "count": 1}
    with serial_libraries(), new_raster(path, dtype=dtype, nodata=nodata, tiled=True, **size, **place) as file:
        file.update_tags(**(tags or {}))
        for window, values in zip(windows, in_threads(pixels, windows), strict=True):
            file.write(values.astype(dtype), 1, window=GdalWindow.from_slices(*window))


def is_whole(path: Path, masked: bool = False) -> bool:
    """Whether a GeoTIFF opens, and each block of its bands, mask and overviews has its own place in it.

    `masked` says that it should have a mask, of whose loss the file itself may show no sign.
    """
    try:
        with environment(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
            starts, sizes = np.array(sorted(_blocks_of_file(path, masked))).T
    except GDAL_ERRORS:
        return False
    following = np.append(starts[1:], path.stat().st_size)
    return bool(starts.all() and sizes.all() and np.all(starts + sizes <= following))


def _blocks_of_file(path: Path, masked: bool) -> Iterator[tuple[int, int]]:
    """The offset and the size of each, in bytes. A TIFF has a directory for each level, and one for its mask."""
    with rasterio.open(path) as file:
        directories = (1 + len(file.overviews(1))) * (2 if masked or _has_mask(file) else 1)
        yield from _blocks(file)
    for number in range(2, directories + 1):
        with rasterio.open(f"GTIFF_DIR:{number}:{path}") as directory:
            yield from _blocks(directory)


def _blocks(image: DatasetReader) -> Iterator[tuple[int, int]]:
    rows, cols = -(-np.array(image.shape) // image.block_shapes[0])
    for band in [1] if image.interleaving == Interleaving.pixel else image.indexes:
        for row, col in np.ndindex(rows, cols):
            offset = image.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", band)
            size = image.get_tag_item(f"BLOCK_SIZE_{col}_{row}", "TIFF", band)
            yield int(offset or 0), int(size or 0)


def _has_mask(raster: DatasetReader | DatasetWriter) -> bool:
    return list(raster.mask_flag_enums[0]) == [MaskFlags.per_dataset]


def _check_whole(path: Path, masked: bool) -> None:
    if not (_is_in_memory(path) or is_whole(path, masked)):
        raise RasterioIOError("blocks are missing")


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        with environment(GDAL_TIFF_INTERNAL_MASK="YES"):
            yield
    except GDAL_ERRORS as error:
        is_temporary = tempfile.tempdir and path.is_relative_to(tempfile.tempdir)
        hint = "; TMPDIR chooses the temporary folder" if is_temporary else ""
        raise RaeError(
            f"{path}: it could not be written ({root_cause(error)}). Check that the disk has room{hint}."
        ) from None


def _check_room(path: Path, size: int) -> None:
    """GDAL crashes if it adds a mask to a file whose header it could not write. Only uncompressed files get one."""
    try:
        path.write_bytes(bytes(size))
    except OSError as error:
        raise RasterioIOError(error.strerror) from None
    finally:
        path.unlink(missing_ok=True)


def _is_in_memory(path: Path) -> bool:
    return path.as_posix().startswith("/vsimem/")
