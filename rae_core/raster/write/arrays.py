"""Images that are in memory: arrays and open datasets. The pipeline reads them as it reads any file."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.io import DatasetReader, DatasetReaderBase
from rasterio.windows import Window as GdalWindow

from rae_core.errors import InputError, RaeError
from rae_core.geometry.affine import AffineCoefficients
from rae_core.geometry.grid import Shape, tiles
from rae_core.raster.bands.meanings import Meaning
from rae_core.raster.bands.units import can_hold
from rae_core.raster.georeference.placing import place
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import root_cause
from rae_core.raster.stores.gdal import GDAL_ERRORS, environment
from rae_core.raster.write.geotiff import copy_raster, new_raster

_STRIP_BYTES = 32 * 2**20  # of a lazy array, that are computed at a time
_MOST_CHANNELS = 16  # a last axis that is this short holds colours, not columns


@dataclass(frozen=True)
class ArrayHeader:
    """What a file's header would say about an array. `gcps` (n, 4) are (col, row, x, y), in place of a `transform`.

    `crs` is anything that rasterio reads. `meanings` has one entry for each band, or none.
    """

    crs: Any = None
    transform: AffineCoefficients | None = None
    gcps: np.ndarray | None = None
    nodata: float | None = None
    meanings: tuple[Meaning, ...] = ()
    tags: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class ArrayImage:
    """`pixels` (bands, rows, cols) are a NumPy array, a masked one, or a lazy one that is read in strips."""

    pixels: Any
    header: ArrayHeader = field(default_factory=ArrayHeader)

    @classmethod
    def of(cls, array: np.ndarray, name: str) -> "ArrayImage":
        """From (rows, cols), (bands, rows, cols) or (rows, cols, colours). `name` is for messages."""
        check_numeric(array.dtype, name)
        if array.ndim not in (2, 3) or not array.size:
            raise InputError(f"The {name} has the shape {array.shape}. Give (rows, cols) or (bands, rows, cols).")
        if array.ndim == 2:
            return cls(array[None])
        return cls(np.moveaxis(array, -1, 0) if has_colours_last(array.shape) else array)

    @property
    def shape(self) -> Shape:
        return self.pixels.shape[1:]

    @property
    def stored_type(self) -> np.dtype:
        """One that GDAL has. Masked pixels become NaN, so a masked array is stored as floats."""
        dtype = np.dtype(self.pixels.dtype).newbyteorder("=")
        if is_masked(self.pixels) or dtype == np.float16:
            return np.promote_types(dtype, np.float32)
        return np.dtype(np.uint8) if dtype.kind == "b" else dtype


def check_numeric(dtype: np.dtype, name: str) -> None:
    if dtype.kind not in "biufc" or dtype in (np.longdouble, np.clongdouble):
        raise InputError(f"The {name} holds values of type {dtype}. Give numbers, such as float32.")


def has_colours_last(shape: tuple[int, ...]) -> bool:
    """Whether an array is (rows, cols, colours), as scikit-image and OpenCV have them."""
    return len(shape) == 3 and shape[2] <= _MOST_CHANNELS < shape[0]


def is_masked(pixels: Any) -> bool:
    return isinstance(getattr(pixels, "_meta", pixels), np.ma.MaskedArray)  # dask keeps an empty chunk there


def write_array(path: Path | str, image: ArrayImage) -> None:
    """As a plain GeoTIFF, with no more than a strip in memory at a time."""
    dtype, cols = image.stored_type, image.shape[1]
    rows = max(_STRIP_BYTES // (len(image.pixels) * cols * dtype.itemsize), 1)
    if chunks := getattr(image.pixels, "chunks", None):  # so that no chunk is computed twice
        rows = max(rows // chunks[1][0], 1) * chunks[1][0]
    with _created(path, image) as file:
        for window in tiles(image.shape, (rows, cols)):
            strip = image.pixels[:, *window]
            strip = np.asanyarray(strip.compute() if hasattr(strip, "compute") else strip)
            file.write(np.ma.filled(strip.astype(dtype, copy=False), np.nan), window=GdalWindow.from_slices(*window))


@contextlib.contextmanager
def as_source(image: ArrayImage, name: str, with_pixels: bool = True) -> Iterator[Source]:
    """The image as a file in GDAL's memory. Without its pixels, the source still tells where the image lies."""
    with environment(), rasterio.MemoryFile() as memory:
        if with_pixels:
            write_array(memory.name, image)
        else:
            with _created(memory.name, replace(image, pixels=image.pixels[:1]), sparse_ok=True):
                pass
        with rasterio.open(memory.name) as dataset:
            placed = place(dataset, name)
        yield Source((memory.name,), 1, (), "", placed.crs, placed.georeference)


@contextlib.contextmanager
def _created(path: Path | str, image: ArrayImage, **options: Any) -> Iterator[Any]:
    header, (count, rows, cols), dtype = image.header, image.pixels.shape, image.stored_type
    if header.gcps is not None:
        gcps = [GroundControlPoint(row, col, x, y) for col, row, x, y in header.gcps.tolist()]
        options |= {"gcps": gcps, "crs": header.crs or CRS()}
    elif header.transform is not None:
        options |= {"transform": rasterio.Affine(*header.transform), "crs": header.crs}
    if header.nodata is not None and can_hold(dtype, header.nodata):
        options["nodata"] = header.nodata
    # Left to itself, GDAL would take a fourth band of bytes for transparency.
    layout = {"interleave": "band", "photometric": "minisblack"}
    with new_raster(Path(path), width=cols, height=rows, count=count, dtype=dtype, **layout, **options) as file:
        file.update_tags(**header.tags)
        if len(meanings := header.meanings) == count:
            file.descriptions, file.units = [each.name for each in meanings], [each.unit for each in meanings]
            file.scales, file.offsets = [each.scale for each in meanings], [each.offset for each in meanings]
        yield file


def is_dataset(value: object) -> bool:
    """Whether it is one of rasterio's, open or closed."""
    return isinstance(value, DatasetReaderBase)


def file_of(dataset: Any) -> str | None:
    """The name under which GDAL opens the same raster again; None for one that only this process can see."""
    if "/vsimem/" in dataset.name or "/vsiriopener" in dataset.name or "WarpedVRT" in dataset.name:
        return None
    if dataset.closed:
        return dataset.name
    if not isinstance(dataset, DatasetReader) or dataset.options:
        return None
    with contextlib.suppress(*GDAL_ERRORS), environment(), rasterio.open(dataset.name) as again:
        return dataset.name if again.shape == dataset.shape else None  # else it is an overview
    return None


def copy_dataset(dataset: Any, path: Path, name: str) -> None:
    """As a GeoTIFF, with its georeferencing, masks and metadata."""
    if dataset.closed:
        raise InputError(f"The {name} is a dataset that has been closed. Use it inside its `with` block.")
    try:
        copy_raster(dataset, path, "GTiff", tiled=True)
    except RaeError:
        _check_readable(dataset, name)  # GDAL's error does not tell which side failed
        raise


def _check_readable(dataset: Any, name: str) -> None:
    try:
        with environment():
            for _, window in dataset.block_windows(1):
                dataset.read(window=window)
    except GDAL_ERRORS as error:
        raise InputError(f"The {name} cannot be read ({root_cause(error)}). Open it for reading.") from None


def read_bands(content: bytes) -> np.ndarray:
    """(bands, rows, cols) of a raster file that is held as bytes."""
    with environment(), rasterio.MemoryFile(content) as memory, memory.open() as dataset:
        return dataset.read()
