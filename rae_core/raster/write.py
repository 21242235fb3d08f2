"""Writing a plain one-band GeoTIFF."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window as GdalWindow

from rae_core.geometry.grid import Grid, Window, tiles
from rae_core.raster.gdal import environment
from rae_core.util.threads import in_threads, serial_libraries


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
    with (
        environment(),
        serial_libraries(),
        rasterio.open(
            path, "w", "GTiff", *grid.shape[::-1], 1, dtype=dtype, nodata=nodata, tiled=True, **place
        ) as file,
    ):
        file.update_tags(**(tags or {}))
        for window, values in zip(windows, in_threads(pixels, windows), strict=True):
            file.write(values.astype(dtype), 1, window=GdalWindow.from_slices(*window))
