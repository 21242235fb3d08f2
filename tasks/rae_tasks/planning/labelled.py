"""Reading xarray's objects by the conventions of rioxarray, odc-geo and stackstac, with none of them installed."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.raster.bands.meanings import Meaning
from rae_core.raster.bands.units import can_hold
from rae_core.raster.georeference.crs import parsed_crs
from rae_core.raster.read.source import MAX_SIDE
from rae_core.raster.write.arrays import ArrayHeader, ArrayImage, check_numeric, has_colours_last

_X_NAMES = ("x", "lon", "longitude", "easting", "projection_x_coordinate")
_Y_NAMES = ("y", "lat", "latitude", "northing", "projection_y_coordinate")
NODATA_ATTRIBUTES = ("nodata", "_FillValue", "missing_value", "nodatavals")
GRID_ATTRIBUTES = ("crs", "transform", "res", "resolution", "spec", "grid_mapping")
_NO_TAGS = {*NODATA_ATTRIBUTES, *GRID_ATTRIBUTES, "AREA_OR_POINT", "scale_factor", "add_offset", "bidx", "ns"}
_EVEN = 0.05  # pixels by which coordinates may leave a regular grid, beside their own rounding
_GCPS = 21  # along each axis of a curved grid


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
            if str(dim).lower() in names or attributes.get("standard_name") in names or attributes.get("axis") == axis:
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
    variables = {key: each for key, each in dataset.data_vars.items() if each.ndim >= 2 and each.dtype.kind in "biufc"}
    if not variables:
        raise InputError(f"The {name} is a Dataset without images. Give a variable that has y and x.")
    largest = max(variables.values(), key=lambda variable: variable.size)
    grid = set(_spatial_dimensions(largest, name))
    return [key for key, variable in variables.items() if grid <= set(variable.dims)]


def variable_of(dataset: Any, key: Any) -> Any:
    """With the Dataset's own attributes and grid mapping, which a netCDF file keeps as another variable."""
    mappings = [name for name, variable in dataset.data_vars.items() if variable.ndim == 0]
    variable = dataset.set_coords(mappings)[key].copy(deep=False)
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
        str(key): str(value)
        for key, value in array.attrs.items()
        if isinstance(value, str | int | float | np.number) and key not in _NO_TAGS
    }
    times = [each for each in array.coords.values() if each.size == 1 and _is_time(each)]
    if times and (date := date_text(times[0].values.flat[0])):
        tags["ACQUISITIONDATETIME"] = date
    crs, transform, gcps = _placement(array, axes, name)
    return ArrayHeader(crs, transform, gcps, _nodata(array), _meanings(array, axes), tags)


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
        stated = np.ravel(array.attrs.get(key, []))
        if stated.size and stated.dtype.kind in "iuf" and np.isfinite(stated[0]):
            return float(stated[0]) if can_hold(array.dtype, float(stated[0])) else None
    return None


def _meanings(array: Any, axes: Axes) -> tuple[Meaning, ...]:
    count = 1 if axes.band is None else array.sizes[axes.band]

    def per_band(default: Any, *values: Any) -> list[Any]:
        """The first of these that fits: an entry for each band, or one for all."""
        for value in values:
            entries = np.ravel(value).tolist()
            if value is not None and len(entries) in (1, count):
                return entries * (count // len(entries))
        return [default] * count

    labels = array.coords.get(axes.band or "band")
    candidates: list[Any] = [None if labels is None else labels.values, array.attrs.get("long_name"), array.name]
    names = per_band(None, *(each for each in candidates if all(isinstance(n, str) for n in np.ravel(each).tolist())))
    scales = per_band(1.0, array.attrs.get("scales"), array.attrs.get("scale_factor"))
    offsets = per_band(0.0, array.attrs.get("offsets"), array.attrs.get("add_offset"))
    units = [None if unit is None else str(unit) for unit in per_band(None, array.attrs.get("units"))]
    return tuple(map(Meaning, names, scales, offsets, units))


def grid_mapping(array: Any) -> Any:
    """The scalar coordinate whose attributes hold the CRS, or None."""
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    if named in array.coords:
        return array.coords[named]
    return next((each for each in array.coords.values() if {"crs_wkt", "spatial_ref"} & each.attrs.keys()), None)


def _placement(array: Any, axes: Axes, name: str) -> tuple[Any, affine.AffineCoefficients | None, np.ndarray | None]:
    """The CRS, and a transform or control points. Coordinates win over a stated transform, which slicing outdates."""
    mapping = grid_mapping(array)
    about = {} if mapping is None else mapping.attrs
    crs = about.get("crs_wkt") or about.get("spatial_ref") or array.attrs.get("crs") or array[axes.x].attrs.get("crs")
    if crs is None and "epsg" in array.coords:
        crs = int(array["epsg"])
    if crs is None and str(axes.x).lower().startswith("lon"):
        crs = "EPSG:4326"
    crs = None if crs is None else parsed_crs(crs, name)

    stated = None
    if "GeoTransform" in about:
        c, a, b, f, d, e = map(float, about["GeoTransform"].split())
        stated = (a, b, c, d, e, f)
    elif "transform" in array.attrs:
        stated = affine.coefficients_of(tuple(array.attrs["transform"]))
    along_axes = _from_axes(array, axes, stated, name) if axes.x in array.coords and axes.y in array.coords else None
    if about.get("gcps"):
        return crs, None, _stated_gcps(about["gcps"], along_axes)
    if along_axes is None:
        return _from_grids(array, axes, crs) or (crs, stated, None)
    turned = array[axes.x].encoding.get("_transform") or (stated if stated and (stated[1] or stated[3]) else None)
    if turned and all(0 <= edge <= MAX_SIDE for edge in along_axes[2::3]):  # odc-geo labels a turned grid in pixels
        return crs, affine.compose(np.array(tuple(turned)), along_axes), None
    return crs, along_axes, None


def _from_axes(
    array: Any, axes: Axes, stated: affine.AffineCoefficients | None, name: str
) -> affine.AffineCoefficients:
    a, _, c, _, e, f = stated or (None, 0.0, 0.0, 0.0, None, 0.0)
    from_stackstac = "epsg" in array.coords or "spec" in array.attrs
    width, left = _axis(array[axes.x], a, c, from_stackstac, name)
    height, top = _axis(array[axes.y], e, f, from_stackstac, name)
    return width, 0.0, left, 0.0, height, top


def _axis(coordinate: Any, stated: float | None, origin: float, may_be_edges: bool, name: str) -> tuple[float, float]:
    """The size of a pixel and the outer edge of the first. A `stated` size and `origin` only restore lost digits."""
    if coordinate.dtype.kind not in "iuf" or (coordinate.size < 2 and not stated):
        raise InputError(f"The coordinate {coordinate.name} of the {name} places no pixels. Give it numbers.")
    values, index = coordinate.values.astype(float), np.arange(coordinate.size)
    rounding = 2 * float(np.spacing(np.abs(coordinate.values).max())) if coordinate.dtype.kind == "f" else 0.0
    step = (values[-1] - values[0]) / index[-1] if index[-1] else stated or 0.0
    if not (step and np.abs(values - values[0] - step * index).max() <= _EVEN * abs(step) + rounding):
        raise InputError(
            f"The coordinate {coordinate.name} of the {name} is not evenly spaced. Resample it onto a regular grid."
        )
    close = rounding + 1e-6 * abs(step)
    if stated and abs(step - stated) * index[-1] <= close:
        step = stated
    # stackstac labels each pixel by its outer corner, unless it was asked for centres.
    on_an_edge = abs((values[0] - origin + step / 2) % step - step / 2) <= close
    edge = values[0] if may_be_edges and on_an_edge else values[0] - step / 2
    snapped = origin + round((edge - origin) / step) * step
    return float(step), float(snapped if abs(snapped - edge) <= close else edge)


def _stated_gcps(collection: Any, to_pixels: affine.AffineCoefficients | None) -> np.ndarray:
    """(n, 4) from GeoJSON. If such an array has coordinates, they are the pixels of the uncut image."""
    features = (json.loads(collection) if isinstance(collection, str) else collection)["features"]
    pixels = np.array([[each["properties"]["col"], each["properties"]["row"]] for each in features], float)
    ground = np.array([each["geometry"]["coordinates"][:2] for each in features], float)
    return np.hstack([affine.apply(affine.invert(to_pixels or affine.IDENTITY), pixels), ground])


def _from_grids(
    array: Any, axes: Axes, crs: Any
) -> tuple[Any, affine.AffineCoefficients | None, np.ndarray | None] | None:
    """From coordinates with two dimensions, as of a turned grid or a swath; None without any."""
    pairs = (("xc", "yc"), ("lon", "lat"), ("longitude", "latitude"))
    names = next((pair for pair in pairs if all(each in array.coords and array[each].ndim == 2 for each in pair)), None)
    if names is None:
        return None
    rows, cols = (np.unique(np.linspace(0, array.sizes[dim] - 1, _GCPS).astype(int)) for dim in (axes.y, axes.x))
    grids = [array[each].transpose(axes.y, axes.x)[rows, cols].values for each in names]
    table = np.dstack([mesh(cols, rows) + 0.5, *grids]).reshape(-1, 4)
    table = table[np.isfinite(table).all(axis=1)]
    crs = crs if names[0] == "xc" else "EPSG:4326"
    transform = affine.fit(table[:, :2], table[:, 2:])
    misfit = np.abs(affine.apply(affine.invert(transform), table[:, 2:]) - table[:, :2]).max()
    return (crs, transform, None) if misfit < 1e-3 else (crs, None, table)
