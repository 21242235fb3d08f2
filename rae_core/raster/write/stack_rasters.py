"""The rasters that belong to a stack as a whole: the copies of its partners, and a file's aligned bands."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from rasterio.io import DatasetReader
from rasterio.windows import Window as GdalWindow

from rae_core.geometry.grid import Grid, tiles
from rae_core.imaging.image import Image
from rae_core.raster.bands.units import can_hold
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.source import SIMULATED, Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.write.export import copy_metadata, placement_like, placement_of, stored
from rae_core.raster.write.export_bands import Resampling, exported_bands, resampled_tiles
from rae_core.raster.write.geotiff import new_raster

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
) -> None:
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


def _nodata(dataset: DatasetReader, source: Source, dtype: np.dtype) -> float:
    """Each band has its own border, which one mask for the file could not show, so there is always such a value."""
    for value in (source.nodata, dataset.nodata):
        if value is not None and can_hold(dtype.name, value):
            return float(value)
    return float(np.iinfo(dtype).min) if dtype.kind in "iu" else np.nan
