"""Named polygons, such as the glaciers of an inventory."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely.geometry

from rae_core.errors import InputError
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.masks.polygons import Features, Polygons, mended, named_crs, read_layers, system_on
from rae_core.raster.stores.names import is_local
from rae_core.raster.stores.text import parse_json, read_bytes

_NAMES = ("name", "rgiid", "rgi_id", "glac_name", "id")  # the columns that name a polygon, best first


@dataclass(frozen=True)
class Outline:
    """One feature. Its `polygons` are none if it has no area."""

    name: str
    polygons: Polygons


def read_outlines(path: str, image: Georeference, column: str | None) -> list[Outline]:
    """Every feature of a file, in its order. It is named by a `column`, by a usual one, or else by its number."""
    if is_local(path) and Path(path).suffix.lower() in (".geojson", ".json"):
        document = parse_json(read_bytes(Path(path)), path)
        return _outlines([_features([document], "", path)], image, column, path)
    return _outlines(read_layers(path), image, column, path)


def outlines_of(value: Any, image: Georeference, column: str | None) -> list[Outline]:
    """The same from GeoJSON, from shapely's, odc-geo's or GeoPandas' objects, or from a list of any.

    Without a CRS they are in the image's coordinates, unless all of theirs could be degrees.
    """
    parts, label = list(value) if isinstance(value, list | tuple | np.ndarray) else [value], "The polygons"
    own = getattr(parts[0], "crs", None) if parts else None
    features = _features([getattr(part, "__geo_interface__", part) for part in parts], own and own.to_wkt(), label)
    if not features.crs and np.all(np.abs(shapely.get_coordinates(features.shapes)) <= [180, 90]):
        features = features._replace(crs="")
    return _outlines([features], image, column, label)


def _features(documents: list[Any], crs: str | None, label: str) -> Features:
    """From GeoJSON objects. `crs` holds unless they name one."""
    try:
        features = [each for document in documents for each in document.get("features", [document])]
        shapes = [shapely.geometry.shape(each) if each.get("geometry", True) else None for each in features]
        rows: list[Mapping[str, Any]] = [each.get("properties") or {} for each in features]
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: np.fromiter((row.get(name) for row in rows), object) for name in names}
        return Features(np.array(shapes, object), (named_crs(documents[0]) if documents else "") or crs, columns)
    except (shapely.errors.ShapelyError, KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{label}: not GeoJSON or shapely's polygons ({error}). Give those, or a file.") from None


def _outlines(layers: list[Features], image: Georeference, column: str | None, label: str) -> list[Outline]:
    outlines: list[Outline] = []
    for layer in layers:
        parts = [mended(layer.shapes[number : number + 1], label) for number in range(len(layer.shapes))]
        if not any(map(len, parts)):
            continue
        crs = system_on(image, layer.crs, layer.shapes, label)
        for name, shapes in zip(_names(layer, column, label), parts, strict=True):
            outlines.append(Outline(name or str(len(outlines) + 1), Polygons(shapes, crs)))
    if not outlines:
        raise InputError(f"{label}: it holds no polygons, and points or lines have no area. Buffer them first.")
    return outlines


def _names(layer: Features, column: str | None, label: str) -> list[str]:
    """Empty for a feature that has none."""
    columns = {name.lower(): values for name, values in layer.columns.items()}
    if column and column.lower() not in columns:
        raise InputError(f"{label}: there is no column {column}. It has: {', '.join(layer.columns) or 'none'}.")
    names = [""] * len(layer.shapes)
    for values in (columns[key] for key in ([column.lower()] if column else _NAMES) if key in columns):
        texts = ["" if value is None or value != value else str(value).strip() for value in values]
        names = [name or text for name, text in zip(names, texts, strict=True)]
    return names
