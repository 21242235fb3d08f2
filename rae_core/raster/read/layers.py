"""Vector layers with their attributes, read and written through OGR without a change of type."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.raw
import shapely
from rasterio.crs import CRS

from rae_core.errors import InputError
from rae_core.raster.georeference.crs import declared, name_of
from rae_core.raster.masks.polygons import reading_vectors
from rae_core.raster.stores.datasets import root_cause
from rae_core.raster.stores.names import gdal_name

_ZONE = re.compile(r"(Z|(?P<sign>[-+])(?P<hours>\d\d):(?P<minutes>\d\d))$")
_UTC = 100  # OGR counts time zones in quarters of an hour from this, and 0 is unknown
_FAILURES = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.ShapelyError


@dataclass(frozen=True)
class Attribute:
    """The `values` (n,) of one attribute, which are `null` (n,) in places. Times have OGR's `zones` (n,)."""

    values: np.ndarray
    null: np.ndarray | None = None
    zones: np.ndarray | None = None


@dataclass(frozen=True)
class VectorLayer:
    """Shapely `shapes` (n,) in `crs`, or None for a plain table. `driver` and `geometry_type` are OGR's."""

    name: str
    driver: str
    geometry_type: str | None
    crs: str | None
    shapes: np.ndarray | None
    fields: dict[str, Attribute]


def read_vectors(path: str) -> list[VectorLayer]:
    """Empty if OGR finds no layer there, as in a raster."""
    with reading_vectors(path):
        try:
            names = pyogrio.list_layers(gdal_name(path))[:, 0].tolist()
        except _FAILURES:
            return []
        try:
            return [_read(gdal_name(path), name) for name in names]
        except _FAILURES as error:
            raise InputError(f"{path}: it cannot be read ({root_cause(error)}). Export it again.") from None


def _read(path: str, name: str) -> VectorLayer:
    info = pyogrio.read_info(path, layer=name)
    about, ids, geometries, columns = pyogrio.raw.read(path, layer=name, return_fids=True, datetime_as_string=True)
    fields = {info["fid_column"]: Attribute(ids)} if info["driver"] == "GPKG" and info["fid_column"] == "fid" else {}
    for field, dtype, values in zip(about["fields"], about["dtypes"], columns, strict=True):
        if dtype.startswith("datetime64"):
            fields[field] = _times(values, dtype)
        elif dtype.startswith(("int", "bool")) and values.dtype.kind == "f":  # nulls made it so, and it lost digits
            null, exact = np.isnan(values), np.zeros(len(values), dtype)
            exact[~null] = pyogrio.raw.read(path, layer=name, columns=[field], fids=ids[~null])[3][0]
            fields[field] = Attribute(exact, null)
        else:
            fields[field] = Attribute(values)
    crs = name_of(CRS.from_user_input(about["crs"])) if about["crs"] else None
    shapes = None if geometries is None else shapely.from_wkb(geometries)
    return VectorLayer(name, info["driver"], about["geometry_type"], crs, shapes, fields)


def _times(values: np.ndarray, dtype: str) -> Attribute:
    """From ISO 8601 with any time zone. Dates alone may come as they are."""
    if values.dtype.kind == "M":
        return Attribute(values)
    zones = [_zone(_ZONE.search(text) if text and "T" in text else None) for text in values]
    local = [_ZONE.sub("", text) if text and "T" in text else text or "NaT" for text in values]
    return Attribute(np.array(local, dtype), zones=np.array(zones))


def _zone(found: re.Match[str] | None) -> int:
    if found is None or not found["sign"]:
        return _UTC if found else 0
    return _UTC + int(f"{found['sign']}1") * (int(found["hours"]) * 4 + int(found["minutes"]) // 15)


def write_vectors(path: Path, layers: list[VectorLayer]) -> None:
    """In the format that they came from, which may add sidecars."""
    for layer in layers:
        fields = layer.fields
        options: dict[str, Any] = {
            "field_mask": [field.null for field in fields.values()],
            "gdal_tz_offsets": {name: field.zones for name, field in fields.items() if field.zones is not None},
            "geometry_type": layer.geometry_type,
            "crs": declared(layer.crs),
        }
        geometries = None if layer.shapes is None else shapely.to_wkb(layer.shapes)
        columns = [field.values for field in fields.values()]
        try:
            with reading_vectors(str(path)):
                pyogrio.raw.write(
                    path, geometries, columns, list(fields), layer=layer.name, driver=layer.driver, **options
                )
        except (*_FAILURES, NotImplementedError) as error:
            raise InputError(
                f"{path.name}: it cannot be written as {layer.driver} ({root_cause(error)}). Give a GeoPackage."
            ) from None
