"""The coordinates that put an array on the reference's grid, as rioxarray and odc-geo both read them."""

import json
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice, mesh
from rae_core.raster.georeference.crs import declared, is_geographic, parsed_crs, unit_of
from rae_core.raster.georeference.georeference import Georeference
from rae_tasks.outputs.held import held_by, registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.planning.labelled import (
    GRID_ATTRIBUTES,
    NODATA_ATTRIBUTES,
    axes_of,
    images_in,
    is_labelled,
    is_xarray_dataset,
    variable_of,
)
from rae_tasks.planning.labelled_grid import grid_mapping

_MAPPING = "spatial_ref"


def import_xarray() -> ModuleType:
    try:
        import xarray
    except ImportError:
        raise InputError("This needs xarray. Install it with: pip install 'luigi-rae[xarray]'") from None
    return xarray


@dataclass(frozen=True)
class GridLabels:
    """The names of the dimensions `y` and `x`, and the coordinates and attributes that georeference them."""

    y: Any
    x: Any
    coords: dict[Any, Any]
    attrs: dict[str, Any]

    @classmethod
    def of_reference(cls, result: ResultRecord) -> "GridLabels":
        """The reference's own, if it was labelled, so that xarray aligns the two exactly."""
        reference = held_by(result).images.get("reference")
        if is_xarray_dataset(reference):
            return cls.of_array(variable_of(reference, images_in(reference, "reference")[0]))
        if is_labelled(reference):
            return cls.of_array(reference)
        geometry = registration_of(result).geometry
        return cls.of_georeference(geometry.reference.georeference, geometry.crs)

    @classmethod
    def of_array(cls, array: Any) -> "GridLabels":
        axes, mapping = axes_of(array, "image"), grid_mapping(array)
        scalars = {"epsg", None if mapping is None else mapping.name}
        coords = {
            name: coordinate.variable
            for name, coordinate in array.coords.items()
            if name in scalars or (coordinate.dims and set(coordinate.dims) <= {axes.y, axes.x})
        }
        attrs = {key: array.attrs[key] for key in GRID_ATTRIBUTES if key in array.attrs and key != "grid_mapping"}
        return cls(axes.y, axes.x, coords, attrs)

    @classmethod
    def of_georeference(cls, georeference: Georeference, crs: str | None) -> "GridLabels":
        """Pixel centres: on a map where the grid is a regular one, else as pixels beside control points."""
        rows, cols = (np.arange(side) + 0.5 for side in georeference.shape)
        if crs is None:
            return cls("y", "x", {"y": rows, "x": cols}, {})
        about: dict[str, Any] = {}
        if georeference.transform is None or georeference.crs != crs or georeference.residuals is not None:
            coords: dict[Any, Any] = {"y": rows, "x": cols}
            about["gcps"] = json.dumps(_control_points(georeference, crs))
        else:
            a, b, c, d, e, f = georeference.transform
            about["GeoTransform"] = " ".join(map(repr, (c, a, b, f, d, e)))
            if b or d:
                x, y = np.moveaxis(affine.apply(georeference.transform, mesh(cols, rows)), -1, 0)
                coords = {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}
            else:
                coords = {
                    "y": ("y", f + e * rows, _about_axis("y", crs)),
                    "x": ("x", c + a * cols, _about_axis("x", crs)),
                }
        if declared(crs):
            about["crs_wkt"] = about["spatial_ref"] = parsed_crs(crs, "reference").to_wkt()
        return cls("y", "x", coords | {_MAPPING: ((), 0, about)}, {})

    def label(self, values: Any, leading: list[Any], coords: dict[Any, Any], name: Any, attrs: dict[str, Any]) -> Any:
        """`values` (..., rows, cols) as a DataArray. `leading` names its first dimensions, and `coords` label them."""
        dims = [*leading, self.y, self.x]
        array = import_xarray().DataArray(values, coords | self.coords, dims, attrs=attrs | self.attrs)
        array.name = name  # else that of a dask array would be taken
        if (mapping := grid_mapping(array)) is not None:
            array.encoding["grid_mapping"] = mapping.name
        if array.dtype.kind == "f" and not attrs.keys() & set(NODATA_ATTRIBUTES):
            array.encoding["_FillValue"] = np.nan
        return array


def _about_axis(axis: str, crs: str) -> dict[str, str]:
    """CF's attributes, without which GDAL does not place a netCDF file."""
    if is_geographic(crs):
        name, unit = ("longitude", "degrees_east") if axis == "x" else ("latitude", "degrees_north")
    else:
        name, unit = f"projection_{axis}_coordinate", "metre" if unit_of(crs) == 1 else f"{unit_of(crs)} metre"
    return {"axis": axis.upper(), "standard_name": name} | ({"units": unit} if declared(crs) else {})


def _control_points(georeference: Georeference, crs: str) -> dict[str, Any]:
    pixels = lattice(georeference.shape, 11)
    table = np.hstack([pixels, georeference.to_ground(pixels, crs)]).tolist()
    features = [
        {
            "type": "Feature",
            "properties": {"id": str(number), "info": "", "row": row, "col": col},
            "geometry": {"type": "Point", "coordinates": [x, y, 0.0]},
        }
        for number, (col, row, x, y) in enumerate(table)
    ]
    return {"type": "FeatureCollection", "features": features}
