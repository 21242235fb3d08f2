"""Pairs of published rasters, brought to one grid, misplaced, and bent by a known field."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import Affine
from rasterio.vrt import WarpedVRT
from rasterio.warp import Resampling, transform_bounds
from scipy import ndimage

from benchmarks.real.cases import Inputs, write_band
from rae_core.experiments.simulation.deformation import Family, deformation
from rae_core.geometry.grid import Shape, mesh

_LONGEST_SIDE, _POINT_SPACING = 800, 12  # pixels
_MISPLACEMENT = (17.0, -11.0)  # of the georeferencing, in pixels
_FRACTION = (0.4, -0.3)  # of a pixel, by which even an unbent template is resampled


def bent_pair(sites: Path, site: dict[str, Any], family: Family | None, scratch: Path) -> Inputs:
    """`site` is an entry of `sites.toml`, and `sites` the folder of its files."""
    images = [(sites / site[role][0], site[role][1]) for role in ("reference", "template")]
    crs, grid, shape = _shared_grid([path for path, _ in images], site["metres"])
    reference, source = (_on_grid(path, band, crs, grid, shape) for path, band in images)

    pixels = mesh(np.arange(shape[1]), np.arange(shape[0])) + 0.5
    shown = pixels + _FRACTION
    if family:
        shown += deformation(family, shape, zlib.crc32(images[0][0].name.encode()))(pixels)
    template = _sampled(source, shown)

    checked = np.zeros(shape, bool)
    checked[::_POINT_SPACING, ::_POINT_SPACING] = True
    checked &= ndimage.binary_erosion(np.isfinite(reference + template), iterations=_POINT_SPACING)
    files = [
        write_band(scratch / "reference.tif", reference, grid, crs),
        write_band(scratch / "template.tif", template, grid * Affine.translation(*_MISPLACEMENT), crs),
    ]
    return Inputs(files, np.hstack([pixels[checked], shown[checked]]), site["agreement"], site["agreement"] > 0)


def _shared_grid(paths: list[Path], metres: float) -> tuple[str, Affine, Shape]:
    """A transverse Mercator grid over the middle of the ground that all the files cover."""
    with rasterio.open(paths[0]) as first, rasterio.open(paths[1]) as second:
        longitude, latitude = first.lnglat()
        crs = f"+proj=tmerc +lon_0={longitude} +lat_0={latitude} +datum=WGS84"
        bounds = np.array([transform_bounds(file.crs, crs, *file.bounds) for file in (first, second)])
    low, high = bounds[:, :2].max(axis=0), bounds[:, 2:].min(axis=0)
    cols, rows = np.minimum((high - low) // metres, _LONGEST_SIDE).astype(int).tolist()
    east, north = (low + high) / 2
    return crs, Affine(metres, 0, east - metres * cols / 2, 0, -metres, north + metres * rows / 2), (rows, cols)


def _on_grid(path: Path, band: int, crs: str, grid: Affine, shape: Shape) -> np.ndarray:
    """With NaN for no data, which is zero in a file that states none."""
    place = {"crs": crs, "transform": grid, "height": shape[0], "width": shape[1]}
    with rasterio.open(path) as file:
        values = {"src_nodata": file.nodata or 0, "nodata": np.nan, "dtype": "float32"}
        with WarpedVRT(file, resampling=Resampling.cubic, **place, **values) as warped:
            return warped.read(band)


def _sampled(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """By a quintic spline at points (rows, cols, 2); NaN near no data."""
    invalid, places = np.isnan(image), np.moveaxis(points - 0.5, -1, 0)[::-1]
    values = ndimage.map_coordinates(np.where(invalid, np.nanmean(image), image), places, order=5, mode="mirror")
    near_invalid = ndimage.map_coordinates(ndimage.binary_dilation(invalid, iterations=3), places, order=0, cval=True)
    return np.where(near_invalid, np.float32(np.nan), values)
