"""Geolocation arrays, which give the longitude and latitude of a swath's pixels: CF's, HDF's or a VRT's."""

import math
import re
from dataclasses import replace

import numpy as np
from rasterio.crs import CRS
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, mesh
from rae_core.geometry.interpolation import bilinear
from rae_core.raster.georeference.crs import LONLAT, is_geographic, name_of, reproject
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.stores.datasets import open_dataset, read_failure
from rae_core.raster.stores.dependencies import geolocation_array
from rae_core.raster.stores.gdal import GDAL_ERRORS, is_true
from rae_core.raster.stores.names import unwrapped

_MOST_SAMPLES = 257  # of the arrays, along each axis
_LATTICES = (17, 33, 65, 129)  # nodes along each axis: the fewest that follow the arrays are kept
_CLOSE = 0.02  # pixels, root mean square
_UNEVEN = 0.1  # pixels by which a list of coordinates may depart from equal steps
Arrays = dict[str, str]  # as in GDAL's GEOLOCATION domain


def lonlat_axes(dataset: DatasetReader) -> tuple[str, str] | None:
    """The variables of a netCDF image's columns and rows, if they are longitude and latitude (CF, section 4)."""
    units = {key.removesuffix("#units"): unit for key, unit in dataset.tags().items() if key.endswith("#units")}
    lon, lat = (
        next((variable for variable, unit in units.items() if re.fullmatch(rf"degrees?_?{way}", unit, re.I)), None)
        for way in ("e(ast)?", "n(orth)?")
    )
    return (lon, lat) if dataset.driver == "netCDF" and lon and lat else None


def arrays_of(dataset: DatasetReader, name: str) -> Arrays:
    """Those that GDAL found, or CF coordinates with uneven steps, for which GDAL may make up a geotransform."""
    found, axes = dataset.tags(ns="GEOLOCATION"), lonlat_axes(dataset)
    if {"X_DATASET", "Y_DATASET"} <= found.keys():
        return found
    if not axes or dataset.crs:
        return {}
    file = unwrapped(name).container
    arrays = {f"{axis}_DATASET": f'NETCDF:"{file}":{variable}' for axis, variable in zip("XY", axes, strict=True)}
    for axis in "XY":
        values, (at, _) = _sampled(arrays, name, axis)
        step = (values[0, -1] - values[0, 0]) / max(at[-1], 1)
        if len(values) == 1 and np.abs(values[0] - values[0, 0] - step * at).max() > _UNEVEN * abs(step):
            return arrays | {"GEOREFERENCING_CONVENTION": "PIXEL_CENTER"}
    return {}


def from_arrays(dataset: DatasetReader, name: str, arrays: Arrays) -> tuple[str, Georeference, float]:
    """The arrays' CRS, a georeference that follows them, and the pixels by which it misses them (RMS).

    It is a cubic fitted to the arrays, and a lattice of what the cubic leaves.
    """
    crs = (name_of(CRS.from_user_input(arrays["SRS"])) if arrays.get("SRS") else None) or LONLAT
    axes, ground = _samples(arrays, dataset, name)
    pixels = mesh(*axes)
    valid = np.isfinite(ground).all(axis=-1)
    if is_geographic(crs):
        valid &= (np.abs(ground) <= (360, 90)).all(axis=-1)
    if not (valid.sum() >= 3 and affine.spans_plane(pixels[valid]) and affine.spans_plane(ground[valid])):
        raise InputError(f"{name}: its geolocation arrays are empty or lie on a line. Correct them.")
    smooth = Georeference.from_points("geolocation", pixels[valid], ground[valid], crs, dataset.shape)
    left = np.zeros(ground.shape)
    left[valid] = reproject(ground[valid], crs, smooth.crs) - smooth.to_ground(pixels[valid], smooth.crs)
    left = np.nan_to_num(left)
    size = affine.pixel_size(affine.linear_part(affine.fit(pixels[valid], smooth.to_ground(pixels[valid], smooth.crs))))

    georeference, missed = smooth, left[valid]
    for count in _LATTICES:
        if _rms(missed) <= _CLOSE * size:
            break
        georeference = replace(smooth, residuals=_on_lattice(left, axes, dataset.shape, count))
        missed = left[valid] - georeference.residual_at(pixels[valid])
    return crs, georeference, _rms(missed) / size


def _rms(vectors: np.ndarray) -> float:
    return math.sqrt(np.mean(np.sum(vectors**2, axis=-1)))


def _on_lattice(values: np.ndarray, axes: list[np.ndarray], shape: Shape, count: int) -> np.ndarray:
    """`values` (rows, cols, 2), given at the (cols, rows) of `axes`, at count² nodes that span the image."""
    indices = [
        np.interp(np.linspace(0, side, count), axis, np.arange(len(axis)))
        for axis, side in zip(axes, shape[::-1], strict=True)
    ]
    return bilinear(values, mesh(*indices))


def _samples(arrays: Arrays, dataset: DatasetReader, name: str) -> tuple[list[np.ndarray], np.ndarray]:
    """The image's (cols, rows) at which the arrays are sampled, and their (x, y) there: (rows, cols, 2)."""
    (x, indices), (y, y_indices) = (_sampled(arrays, name, axis) for axis in "XY")
    if len(x) == len(y) == 1:  # a list for the columns and one for the rows
        y, indices[1] = y[0], y_indices[0]
        # GDAL turns a netCDF image north up, or without a geotransform upside down, but not its list of rows.
        if dataset.driver == "netCDF" and (dataset.transform.is_identity or y[0] < y[-1]):
            y, indices[1] = y[::-1], dataset.height - 1 - indices[1][::-1]
        x, y = np.meshgrid(x[0], y)
    if x.shape != y.shape:
        raise InputError(f"{name}: its two geolocation arrays differ in size. Correct them.")
    centred = 0.5 * (arrays.get("GEOREFERENCING_CONVENTION", "").upper() == "PIXEL_CENTER")
    axes = [
        float(arrays.get(f"{key}_OFFSET", 0)) + (index + centred) * float(arrays.get(f"{key}_STEP", 1))
        for key, index in zip(("PIXEL", "LINE"), indices, strict=True)
    ]
    return axes, np.stack([y, x] if is_true(arrays.get("SWAP_XY")) else [x, y], axis=-1)


def _sampled(arrays: Arrays, name: str, axis: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """One array at some of its (cols, rows), and those."""
    band = int(arrays.get(f"{axis}_BAND", 1))
    with open_dataset([geolocation_array(arrays, name, axis)]) as array:
        rows, cols = (np.unique(np.linspace(0, side - 1, _MOST_SAMPLES).round().astype(int)) for side in array.shape)
        try:
            lines = [array.read(band, window=((row, row + 1), (0, array.width)))[0, cols] for row in rows.tolist()]
        except GDAL_ERRORS as error:
            raise read_failure(name, error) from None
        values = np.array(lines, float)
        values[values == array.nodatavals[band - 1]] = np.nan
        return values * array.scales[band - 1] + array.offsets[band - 1], [cols, rows]
