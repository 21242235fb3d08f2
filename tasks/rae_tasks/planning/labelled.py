"""Reading xarray's objects by the conventions of rioxarray, odc-geo and stackstac, with none of them installed."""

import contextlib
import re
import sys
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.raster.bands.meanings import Meaning
from rae_core.raster.bands.metadata import ASSUMED
from rae_core.raster.bands.units import can_hold
from rae_core.raster.write.arrays import ArrayHeader, ArrayImage, check_numeric, has_colours_last
from rae_tasks.planning.labelled_grid import is_lonlat, locate
from rae_tasks.storage.serialization import to_json

_X_NAMES = ("x", "lon", "longitude", "easting", "projection_x_coordinate")
_Y_NAMES = ("y", "lat", "latitude", "northing", "projection_y_coordinate")
NODATA_ATTRIBUTES = ("nodata", "_FillValue", "missing_value", "nodatavals")
GRID_ATTRIBUTES = ("crs", "transform", "res", "resolution", "spec", "grid_mapping")
_NO_TAGS = {*NODATA_ATTRIBUTES, *GRID_ATTRIBUTES, "AREA_OR_POINT", "scale_factor", "add_offset", "bidx", "ns", ASSUMED}


def is_labelled(value: object) -> bool:
    """Whether it is a DataArray or a Dataset. If xarray was never imported, it is neither."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray | xarray.Dataset)


def is_xarray_dataset(value: Any) -> bool:
    return is_labelled(value) and hasattr(value, "data_vars")


@dataclass(frozen=True)
class Axes:
    """The names of an array's dimensions. Any others have a length of 1."""

    y: Any
    x: Any
    band: Any = None
    time: Any = None


def axes_of(array: Any, name: str) -> Axes:
    """Of a DataArray. `name` is for messages."""
    y, x = _spatial_dimensions(array, name)
    others = [dim for dim in array.dims if dim not in (y, x)]
    time = next((dim for dim in others if _is_time(array[dim])), None)
    others = [dim for dim in others if dim != time]
    bands = [dim for dim in others if array.sizes[dim] > 1] or others[:1]
    if len(bands) > 1:
        raise InputError(
            f"The {name} has the dimensions {array.dims}, and only one may hold bands. Select along the others."
        )
    return Axes(y, x, next(iter(bands), None), time)


def _spatial_dimensions(array: Any, name: str) -> tuple[Any, Any]:
    def named(names: tuple[str, ...], axis: str) -> Any:
        for dim in array.dims:
            attributes = array[dim].attrs
            if {str(dim).lower(), str(attributes.get("standard_name"))} & set(names) or str(
                attributes.get("axis")
            ) == axis:
                return dim
        return None

    y, x = named(_Y_NAMES, "Y"), named(_X_NAMES, "X")
    if y is not None and x is not None:
        return y, x
    dims = [dim for dim in array.dims if not _is_time(array[dim])]
    if len(dims) < 2:
        raise InputError(f"The {name} has the dimensions {array.dims}. Give an image, with y and x.")
    shape = tuple(array.sizes[dim] for dim in dims)
    return (dims[0], dims[1]) if has_colours_last(shape) else (dims[-2], dims[-1])


def _is_time(coordinate: Any) -> bool:
    in_a_calendar = coordinate.dtype == object and coordinate.size and hasattr(coordinate.values.flat[0], "year")
    return bool(str(coordinate.name).lower() == "time" or coordinate.dtype.kind == "M" or in_a_calendar)


def time_axis(cube: Any) -> Any:
    """The name of the dimension of time, of a DataArray or a Dataset."""
    time = next((dim for dim in cube.dims if _is_time(cube[dim])), None)
    if time is None:
        raise InputError(
            f"The cube has the dimensions {tuple(cube.dims)}, and none holds dates. Name one of them time."
        )
    return time


def images_in(dataset: Any, name: str) -> list[Any]:
    """The names of a Dataset's variables that are images: those on the grid of the largest."""
    variables = {key: each for key, each in dataset.data_vars.items() if _is_image(each)}
    if not variables:
        raise InputError(f"The {name} is a Dataset without images. Give a variable that has y and x.")
    largest = max(variables.values(), key=lambda variable: variable.size)
    grid = set(_spatial_dimensions(largest, name))
    return [key for key, variable in variables.items() if grid <= set(variable.dims)]


def _is_image(variable: Any) -> bool:
    return bool(variable.ndim >= 2 and variable.dtype.kind in "biufc" and not is_lonlat(variable))


def variable_of(dataset: Any, key: Any) -> Any:
    """With the Dataset's own attributes, and as coordinates what a netCDF file keeps as other variables."""
    labels = [name for name, each in dataset.data_vars.items() if name != key and (each.ndim == 0 or is_lonlat(each))]
    variable = dataset.set_coords(labels)[key].copy(deep=False)
    variable.attrs = dataset.attrs | variable.attrs
    return variable


def image_of(value: Any, name: str) -> ArrayImage:
    """One scene, from a DataArray or from a Dataset whose variables are its bands. Lazy pixels stay lazy."""
    if is_xarray_dataset(value):
        return _joined([image_of(variable_of(value, key), name) for key in images_in(value, name)])
    axes = axes_of(value, name)
    if axes.time is not None and value.sizes[axes.time] > 1:
        raise InputError(
            f"The {name} has {value.sizes[axes.time]} dates. Select one, as with .isel({axes.time}=0), or align them "
            "all with register_stack."
        )
    return ArrayImage(pixels_of(value, axes)[0], header_of(value, axes, name))


def pixels_of(array: Any, axes: Axes) -> Any:
    """(times, bands, rows, cols): the NumPy or dask array of a DataArray."""
    kept = [dim for dim in (axes.time, axes.band, axes.y, axes.x) if dim is not None]
    data = array.squeeze([dim for dim in array.dims if dim not in kept]).transpose(*kept).data
    return data[tuple(None if dim is None else slice(None) for dim in (axes.time, axes.band))]


def _joined(images: list[ArrayImage]) -> ArrayImage:
    """As the bands of one file, which has one nodata value for all."""
    header = replace(images[0].header, meanings=tuple(each for image in images for each in image.header.meanings))
    if len({image.header.nodata for image in images}) == 1:
        return ArrayImage(np.concatenate([image.pixels for image in images]), header)
    layers = []
    for image in images:
        pixels = image.pixels.astype(np.promote_types(image.pixels.dtype, np.float32))
        layers.append(
            pixels if image.header.nodata is None else np.where(pixels == image.header.nodata, np.nan, pixels)
        )
    return ArrayImage(np.concatenate(layers), replace(header, nodata=None))


def header_of(array: Any, axes: Axes, name: str) -> ArrayHeader:
    check_numeric(array.dtype, name)
    if not array.size:
        raise InputError(f"The {name} is empty: its shape is {array.shape}. Check how it was sliced.")
    tags = {
        _plain(key): _plain(value)
        for key, value in array.attrs.items()
        if isinstance(value, str | int | float | np.number) and key not in _NO_TAGS
    }
    times = [each for each in array.coords.values() if each.size == 1 and _is_time(each)]
    if times and (date := date_text(times[0].values.flat[0])):
        tags["ACQUISITIONDATETIME"] = date
    tags |= {key: _plain(array.attrs[key]) for key in ("flag_values", "flag_masks") if key in array.attrs}
    grid = locate(array, axes.y, axes.x, name)
    if grid.assumptions:
        tags[ASSUMED] = to_json(grid.assumptions)
    return ArrayHeader(grid.crs, grid.transform, grid.gcps, _nodata(array), _meanings(array, axes, name), tags)


def _plain(value: object) -> str:
    """As text that GDAL takes: bytes that were never decoded, and control characters, are replaced."""
    return re.sub(r"[\x00-\x08\ud800-\udfff]", "?", str(value))


def date_text(time: Any) -> str | None:
    """ISO 8601 to the second; None for a time that is no date."""
    if isinstance(time, np.datetime64):
        return None if np.isnat(time) else str(time.astype("datetime64[s]"))
    return time.isoformat(timespec="seconds") if hasattr(time, "hour") else None


def file_stem(value: Any) -> str:
    """Of the file that it was read from, if that is known: its words may tell the kind or the date."""
    return PurePath(str(value.encoding.get("source", "")).partition("?")[0]).stem


def _nodata(array: Any) -> float | None:
    if array.dtype == bool:  # a comparison keeps the attributes of the image that it was made from
        return None
    for key in NODATA_ATTRIBUTES:
        with contextlib.suppress(KeyError, IndexError, TypeError, ValueError, OverflowError):
            if np.isfinite(stated := float(_entries(array.attrs[key])[0])):
                return stated if can_hold(array.dtype, stated) else None
    return None


def _meanings(array: Any, axes: Axes, name: str) -> tuple[Meaning, ...]:
    count = 1 if axes.band is None else array.sizes[axes.band]

    def per_band(default: Any, *values: Any) -> list[Any]:
        """The first of these that fits: an entry for each band, or one for all."""
        for value in values:
            entries = _entries(value)
            if value is not None and len(entries) in (1, count):
                return entries * (count // len(entries))
        return [default] * count

    labels = array.coords.get(axes.band or "band")
    candidates: list[Any] = [None if labels is None else labels.values, array.attrs.get("long_name"), array.name]
    names = per_band(None, *(each for each in candidates if all(isinstance(n, str) for n in _entries(each))))
    scales = per_band(1.0, array.attrs.get("scales"), array.attrs.get("scale_factor"))
    offsets = per_band(0.0, array.attrs.get("offsets"), array.attrs.get("add_offset"))
    try:
        scales, offsets = [float(each) for each in scales], [float(each) for each in offsets]
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"The scale or the offset of the {name} is no number. Correct or drop that attribute."
        ) from None
    units = per_band(None, array.attrs.get("units"))
    names, units = ([None if each is None else _plain(each) for each in texts] for texts in (names, units))
    return tuple(map(Meaning, names, scales, offsets, units))


def _entries(value: Any) -> list[Any]:
    """An attribute as a flat list, whatever it holds."""
    entries: list[Any] = np.ravel(np.array(value, object)).tolist()
    return entries


def in_image_order(array: Any, image: Any) -> Any:
    """A bare array with the shape of a labelled `image` has its order of axes too. It comes out as (..., y, x)."""
    if is_xarray_dataset(image):
        image = image[images_in(image, "image")[0]]
    if not is_labelled(image) or is_labelled(array) or getattr(array, "ndim", 0) < 2:
        return array
    axes = axes_of(image, "image")
    is_x_first = image.dims.index(axes.x) < image.dims.index(axes.y)
    fits = array.shape[-2:] == (image.sizes[axes.x], image.sizes[axes.y])
    return np.swapaxes(array, -1, -2) if is_x_first and fits else array
