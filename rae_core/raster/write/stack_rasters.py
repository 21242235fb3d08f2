"""The rasters that belong to a stack as a whole: the copies of its partners, a file's aligned bands, and a mosaic."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader
from rasterio.windows import Window as GdalWindow

from rae_core.geometry.grid import Grid, Window, tiles
from rae_core.imaging.image import Image
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.units import can_hold
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.source import SIMULATED, Source, read_header
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.write.camera_tags import keep_exif
from rae_core.raster.write.export import Placement, copy_metadata, placement_like, placement_of, stored
from rae_core.raster.write.export_bands import Resampling, exported_bands, resampled_tiles
from rae_core.raster.write.geotiff import copy_raster, new_raster

_PACKED = {"tiled": True, "compress": "deflate", "zlevel": 1}
NOT_ALIGNED = "RAE_NOT_ALIGNED"  # the tag of a band that was refused, and so is empty


def write_working_image(path: Path, pixels: Image, grid: Grid, simulated: bool) -> None:
    """A working image (rows, cols) as a float GeoTIFF on its own `grid`, without loss."""
    with new_raster(path, count=1, dtype="float32", nodata=np.nan, **placement_of(grid), **_PACKED) as file:
        file.update_tags(**{SIMULATED: "yes"} if simulated else {})
        for window in tiles(grid.shape, (1024, 1024)):
            file.write(pixels[window], 1, window=GdalWindow.from_slices(*window))


def write_aligned_bands(
    path: Path, source: Source, warps: Mapping[int, Warp], grid: Source, resampling: Resampling
) -> list[Assumption]:
    """Every band of `source` through its own warp, by its number from 1, onto the pixels of `grid`.

    The bands keep their order, type and metadata. One without a warp is left empty.
    """
    with open_dataset(source.names) as dataset:
        dtype = np.result_type(*(name.replace("_int16", "64") for name in dataset.dtypes))
        nodata = _nodata(dataset, source, dtype)
        profile = {"count": dataset.count, "dtype": dtype, "nodata": nodata, "interleave": "band"}
        with new_raster(path, **placement_like(grid), **profile, **_PACKED) as out:
            copy_metadata(dataset, source, out)
            for number, band in enumerate(exported_bands(dataset, source, resampling), 1):
                if number not in warps:
                    out.update_tags(number, **{NOT_ALIGNED: "yes"})
                    continue
                for window, (values,) in resampled_tiles([band], warps[number], dtype):
                    pixels = stored(values, np.isnan(values), dtype, nodata)
                    out.write(pixels, number, window=GdalWindow.from_slices(*window))
        return keep_exif(path, dataset)


def _nodata(dataset: DatasetReader, source: Source, dtype: np.dtype) -> float:
    """Each band has its own border, which one mask for the file could not show, so there is always such a value."""
    for value in (source.nodata, dataset.nodata):
        if value is not None and can_hold(dtype.name, value):
            return float(value)
    return float(np.iinfo(dtype).min) if dtype.kind in "iu" else np.nan


@contextlib.contextmanager
def mosaic_writer(
    path: Path, scenes: Sequence[str], placement: Placement
) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Gives a function that writes a window (bands, rows, cols), with NaN for no data, to a Cloud Optimized GeoTIFF.

    It has the metadata and the nodata value of the first of the `scenes`, and a type that holds all of theirs.
    """
    types = set()
    for name in scenes:
        with open_dataset([name]) as scene:
            types.add(scene.dtypes[0])
    dtype, draft = np.result_type(*types), path.with_suffix(".draft.tif")
    with open_dataset(scenes[:1]) as first, contextlib.ExitStack() as cleanup:
        cleanup.callback(draft.unlink, missing_ok=True)
        nodata = np.nan if first.nodata is None and dtype.kind == "f" else first.nodata
        profile = {"count": first.count, "dtype": dtype, "nodata": nodata, **placement, **_PACKED}
        with new_raster(draft, **profile | ({"crs": first.crs} if first.crs else {})) as out:
            copy_metadata(first, read_header(list(scenes[:1])).source, out)

            def write(window: Window, layers: np.ndarray) -> None:
                invalid, where = np.isnan(layers), GdalWindow.from_slices(*window)
                out.write(stored(layers, invalid, dtype, nodata), window=where)
                if nodata is None and ColorInterp.alpha not in first.colorinterp:
                    out.write_mask(~invalid.all(axis=0), window=where)

            yield write
        overviews = "nearest" if first.colorinterp[0] == ColorInterp.palette else "average"
        with rasterio.open(draft) as drafted:
            copy_raster(drafted, path, "COG", compress="deflate", level=1, overview_resampling=overviews)


@contextlib.contextmanager
def numbers_writer(
    path: Path, placement: Placement, names: Mapping[int, str]
) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Gives a function that writes a window (rows, cols) of scenes' numbers, 0 for none. Tags hold their `names`."""
    with new_raster(path, count=1, dtype="uint16", nodata=0, **placement, **_PACKED) as out:
        out.descriptions = ("number of the scene",)
        out.update_tags(**{f"SCENE_{number}": name for number, name in names.items()})
        yield lambda window, numbers: out.write(numbers, 1, window=GdalWindow.from_slices(*window))
