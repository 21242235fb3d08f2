"""The coordinate variables of netCDF and Zarr arrays, which say where their cells are.

GDAL takes the last two dimensions for y and x, and from version 3.12 prefers a GeoTransform attribute to the
coordinates. xarray keeps that attribute when it crops or reorders an array, so it may be stale. GDAL also ignores the
unit of the coordinates beside a CRS in WKT, and takes a step from only the first and the last of them.
"""

import contextlib
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry.affine import AffineCoefficients
from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.time_axis import is_time
from rae_core.raster.georeference.axes import Axis, axis_assumptions, regular_axis, unit_factor
from rae_core.raster.georeference.crs import name_of
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.gdal import GDAL_ERRORS, dimension_names, environment
from rae_core.raster.stores.names import gdal_name, unwrapped

Role = Literal["x", "y", "time"]
_NAMES: dict[Role, re.Pattern[str]] = {
    "x": re.compile(r"x|lon(gitude)?|easting|projection_x_coordinate|degrees?_?e(ast)?", re.IGNORECASE),
    "y": re.compile(r"y|lat(itude)?|northing|projection_y_coordinate|degrees?_?n(orth)?", re.IGNORECASE),
}
_SAME_PLACE = 0.05  # cells
AS_STORED = {"GDAL_NETCDF_BOTTOMUP": "NO"}  # else GDAL may turn the rows upside down
_UNWRAPPED = {"GDAL_NETCDF_CENTERLONG_180": "NO"}  # else GDAL takes 360 off what it thinks are longitudes, even metres


@dataclass(frozen=True)
class Coordinate:
    """The `values` along one dimension, and the variable's `attributes`."""

    name: str
    values: np.ndarray
    attributes: dict[str, str]

    @property
    def role(self) -> Role | None:
        if is_time(self.attributes.get("units", "")):
            return "time"
        clues = [self.name, *(self.attributes.get(key, "") for key in ("axis", "standard_name", "units"))]
        return next((role for role, names in _NAMES.items() if any(map(names.fullmatch, clues))), None)

    def axis(self, crs: str | None) -> Axis | None:
        """In the unit of the `crs`; None unless the steps are equal."""
        axis = regular_axis(self.values)
        return axis.scaled(unit_factor(self.attributes.get("units"), crs)) if axis else None


def coordinate(dataset: DatasetReader, dimension: str) -> Coordinate | None:
    """None for a dimension without a variable of its name."""
    file, variable = _file_and_variable(dataset)
    path = f"{variable.rpartition('/')[0]}/{dimension}"
    if dataset.driver == "Zarr":
        name = f'ZARR:"{file}":{path}'
    else:
        name = f'NETCDF:"{file}":{path if path.count("/") > 1 else dimension}'
    with contextlib.suppress(InputError, *GDAL_ERRORS), environment(**_UNWRAPPED), open_dataset([name]) as array:
        attributes = {key.removeprefix(f"{dimension}#"): value for key, value in array.tags().items()}
        attributes |= array.tags(1) | ({"units": array.units[0]} if array.units[0] else {})
        values = array.read(1).ravel()
        if (array.scales[0], array.offsets[0]) != (1, 0):
            values = values * array.scales[0] + array.offsets[0]
        return Coordinate(dimension, values, attributes)
    return None


def coordinates_of(dataset: DatasetReader) -> list[Coordinate | None]:
    """One for each dimension of the array, in the order in which it is stored; none if that is not known."""
    file, variable = _file_and_variable(dataset)
    return [coordinate(dataset, dimension) for dimension in dimension_names(gdal_name(file), variable)]


def by_coordinates(dataset: DatasetReader, name: str) -> tuple[AffineCoefficients, list[Assumption]] | None:
    """The geotransform that a netCDF image's coordinates give, unless GDAL's is that, and what it rests on."""
    if dataset.driver != "netCDF" or not dataset.crs or dataset.transform.b or dataset.transform.d:
        return None
    axes = coordinates_of(dataset)[-2:]
    if len(axes) < 2 or axes[0] is None or axes[1] is None:
        return None
    rows, cols = axes[0], axes[1]
    if "time" in (rows.role, cols.role):
        raise InputError(
            f"{name}: its time axis comes after y or x, so GDAL shows no image of it. Give it to `rae stack`, or "
            "transpose it to (time, y, x)."
        )
    crs, unit = name_of(dataset.crs), cols.attributes.get("units", "")
    down, across = rows.axis(crs), cols.axis(crs)
    if {rows.role, cols.role} != {"x", "y"} or down is None or across is None or _counts_cells(rows, cols):
        return None
    if unit.lower().startswith(("rad", "micro")):  # a geostationary satellite's angles, which GDAL converts
        return None
    factor, is_stated = unit_factor(unit, crs), any(key.endswith("#GeoTransform") for key in dataset.tags())
    if (
        cols.role == "x"
        and factor == 1
        and not (is_stated or down.error or across.error or dataset.transform.is_identity)
    ):
        return None  # GDAL has placed it by these coordinates itself
    top, row_step = down.edge, down.step
    if (row_step > 0 or rows.role == "x" or dataset.transform.is_identity) and _is_turned_over(dataset, name):
        top, row_step = top + row_step * dataset.height, -row_step
    along_cols, along_rows = (across.step, 0.0, across.edge), (0.0, row_step, top)
    found = (*along_cols, *along_rows) if cols.role == "x" else (*along_rows, *along_cols)
    corners = np.array([(0, 0, 1), (dataset.width, dataset.height, 1)])
    gaps = corners @ np.reshape(np.subtract(found, dataset.transform[:6]), (2, 3)).T
    gaps[:, 0] = (gaps[:, 0] + 180) % 360 - 180 if dataset.crs.is_geographic else gaps[:, 0]
    agrees = np.abs(gaps).max() <= _SAME_PLACE * abs(across.step) + is_stated * max(down.error, across.error)
    if agrees and is_stated:
        return None
    assumed = axis_assumptions((down, across), unit, factor)
    if is_stated:
        taken = "it is placed by its x and y, and not by its GeoTransform"
        assumed.append(Assumption("georeferencing", taken, "cropping outdates that attribute", may_refuse=True))
    return dataset.transform[:6] if agrees else found, assumed


def _counts_cells(rows: Coordinate, cols: Coordinate) -> bool:
    return all(np.abs(each.values - np.arange(len(each.values))).max() <= 1 for each in (rows, cols))


def _is_turned_over(dataset: DatasetReader, name: str) -> bool:
    """Whether GDAL shows the stored rows in reverse. Its rules for that vary, so some rows are compared."""
    bands = sorted({1, (dataset.count + 1) // 2, dataset.count})
    windows = [((row, row + 1), (0, dataset.width)) for row in range(0, dataset.height, max(dataset.height // 16, 1))]
    with environment(**AS_STORED), open_dataset([name]) as stored:
        as_stored = [stored.read(bands, window=window) for window in windows]
    shown = [dataset.read(bands, window=window) for window in windows]
    return not np.array_equal(shown, as_stored, equal_nan=True)


def _file_and_variable(dataset: DatasetReader) -> tuple[str, str]:
    """The variable as a path from the file's root group."""
    _, file, after = unwrapped(dataset.name)
    variable = after.lstrip('"').removeprefix(":").partition(":")[0] or dataset.tags(1).get("NETCDF_VARNAME", "")
    return file, f"/{variable.lstrip('/')}"
