"""Polygons from GeoJSON, shapefiles, GeoPackages and the like, drawn onto an image's pixels."""

import contextlib
import hashlib
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import rasterio
import shapely
from rasterio.crs import CRS
from rasterio.features import geometry_mask

from rae_core.errors import InputError
from rae_core.geometry.grid import Window, grown, inside, lattice, window_origin, window_shape
from rae_core.raster.georeference.crs import body_of, is_geographic, lonlat_of, name_of, share_ground
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.stores.buckets import bucket_options, readable
from rae_core.raster.stores.datasets import read_failure, root_cause
from rae_core.raster.stores.gdal import environment
from rae_core.raster.stores.names import gdal_name, is_local, split
from rae_core.raster.stores.text import parse_json, read_bytes
from rae_core.raster.vendors.fields import read_xml
from rae_core.util.shared_state import ignoring_warnings

_ONE_READER = threading.RLock()  # pyogrio's options hold for all threads
_FARTHEST = 1e15  # no map has such coordinates, and GEOS overflows on far larger ones
_PIECES = 256  # across a window: an edge that is straight in one system bends in another


class Features(NamedTuple):
    """A layer of a vector file: shapely's `shapes` (n,) in `crs`, and its `columns`, each (n,), by their names."""

    shapes: np.ndarray
    crs: str | None
    columns: dict[str, np.ndarray]


@dataclass(frozen=True)
class Polygons:
    """Shapely polygons, and perhaps lines, in `crs`; if that is None, in the image's pixels."""

    shapes: np.ndarray
    crs: str | None

    def digest(self) -> str:
        return hashlib.sha256(b"".join([str(self.crs).encode(), *shapely.to_wkb(self.shapes)])).hexdigest()[:32]

    def cover(self, image: Georeference, window: Window) -> np.ndarray:
        """Which pixels of a window have their centre in a polygon, or are crossed by a line.

        Polygons are cut to the window in their own system first, so they may be as large as the world.
        """
        drawn: list[Any] = []
        for bounds in self._bounds(image, grown(window, 2)):
            box = shapely.box(*bounds)
            near = self.shapes[self._index.query(box)]
            cut, is_line = shapely.intersection(near, box), shapely.get_dimensions(near) == 1
            parts = np.concatenate([_areas(cut[~is_line]), _lines(cut[is_line])])
            if self.crs:
                parts = shapely.segmentize(parts, min(np.subtract(bounds[2:], bounds[:2])) / _PIECES)
                parts = shapely.transform(parts, lambda ground: image.to_pixels(ground, self.crs))
            drawn += [part for part in parts if np.isfinite(shapely.get_coordinates(part)).all()]
        covered = np.zeros(window_shape(window), bool)
        corner = rasterio.Affine.translation(*window_origin(window))
        for lines in (False, True):
            if alike := [part for part in drawn if isinstance(part, shapely.LineString) == lines]:
                covered |= geometry_mask(alike, covered.shape, corner, all_touched=lines, invert=True)
        return covered

    @cached_property
    def _index(self) -> Any:
        return shapely.STRtree(self.shapes)

    def _bounds(self, image: Georeference, window: Window) -> list[tuple[float, ...]]:
        """Boxes (west, south, east, north) in the polygons' system that hold a window between them."""
        points = lattice(window_shape(window), 17) + window_origin(window)
        points = image.to_ground(points, self.crs) if self.crs else points
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            return []
        if geographic := is_geographic(self.crs):
            middle = points[len(points) // 2, 0]
            points[:, 0] = middle + (points[:, 0] - middle + 180) % 360 - 180
        margin = 0.02 * np.ptp(points, axis=0)
        (west, south), (east, north) = points.min(axis=0) - margin, points.max(axis=0) + margin
        if not geographic:
            return [(west, south, east, north)]
        pole = 90.0 if north > 0 else -90.0
        if east - west > 90 and inside(
            image.to_pixels(np.array([0, pole]), self.crs) - window_origin(window), window_shape(window)
        ):
            west, south, east, north = -180, min(south, pole), 180, max(north, pole)
        return [(west + turn, max(south, -90), east + turn, min(north, 90)) for turn in (-360, 0, 360)]


def read_polygons(path: str, image: Georeference, lines: bool = False) -> list[Polygons]:
    """Each layer that has any, in a system that can be laid on the image. With `lines`, those count too.

    Without a system of their own they are in the image's coordinates, but GeoJSON is lon/lat wherever that can be.
    """
    is_json = is_local(path) and Path(path).suffix.lower() in (".geojson", ".json")
    if (drawn := _vendors_mask(path, image)) is not None:
        return [drawn]
    layers = []
    for shapes, crs, _ in [_geojson(path, lines)] if is_json else read_layers(path, columns=False):
        polygons = np.concatenate([mended(shapes, path), _lines(shapes if lines else shapes[:0])])
        crs = system_on(image, crs, polygons, path)
        if len(shapes) and not len(polygons):
            continue
        layers.append(Polygons(polygons, crs))
    if not layers:
        wanted, others = ("polygons or lines", "points") if lines else ("polygons", "points or lines")
        raise InputError(f"{path}: it holds no {wanted}, and {others} have no area. Buffer them first.")
    return layers


def system_on(image: Georeference, crs: str | None, shapes: np.ndarray, path: str) -> str | None:
    """The system in which to lay a layer's `shapes` on the image. Its own `crs` is "" for GeoJSON's default."""
    if crs == "" and body_of(image.crs):
        crs = lonlat_of(image.crs)
    if not crs or not body_of(image.crs):
        crs = image.crs
    if crs and not share_ground(crs, image.crs):
        raise InputError(f"{path}: its CRS does not lie on the same body or grid as its image's. Correct it.")
    if is_geographic(crs) and np.any(np.abs(shapely.get_coordinates(shapes)[:, 1]) > 90.001):
        raise InputError(
            f"{path}: its coordinates are not lon/lat. Say what they are: ogr2ogr -a_srs EPSG:CODE mask.gpkg ..."
        )
    return crs


def _vendors_mask(path: str, image: Georeference) -> Polygons | None:
    """A GML mask of Airbus or Sentinel-2; None for any other file.

    OGR knows neither their names for a CRS nor an empty mask, and would write a file beside it.
    """
    place = readable(path) if path.lower().endswith(".gml") else None
    if place is None or not re.search(rb"<\w+:Mask\b", read_bytes(place)[:1000]):
        return None
    root = read_xml(place)
    system = next((each.attrib["srsName"] for each in root.iter() if "srsName" in each.attrib), "")
    code = re.search(r"(?:^|[:/#])(\d{4,5})(?:$|\s)", system)  # SPOT follows the code with a name
    try:
        rings = [[_positions(each) for each in polygon.iter("posList")] for polygon in root.iter("Polygon")]
        shapes = np.array([shapely.Polygon(shell, holes) for shell, *holes in rings], object)
        crs = f"EPSG:{code[1]}" if code else None
        if crs is None:
            shapes = shapely.transform(shapes, lambda pixels: pixels - 0.5)  # the first pixel's centre is (1, 1)
        elif is_geographic(crs):
            shapes = shapely.transform(shapes, lambda ground: ground[:, ::-1])  # EPSG has latitude first
    except (ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: its polygons cannot be read ({error}). Download it again.") from None
    if crs and not share_ground(crs, image.crs):
        raise InputError(f"{path}: its polygons lie on a map, and the image does not. Georeference the image.")
    return Polygons(mended(shapes, path), crs)


def _positions(listed: Element) -> np.ndarray:
    """(n, 2) from GML's posList."""
    values = np.array((listed.text or "").split(), float)
    return _finite(values.reshape(-1, int(listed.get("srsDimension", 2)))[:, :2])


def _finite(ring: np.ndarray) -> np.ndarray:
    if not np.isfinite(ring).all():
        raise ValueError("a coordinate is no number")
    return ring


def has_layers(path: str) -> bool:
    """Whether a GeoPackage or an archive holds vectors, since it may hold a raster instead."""
    return bool(layer_types(path))


def layer_types(path: str) -> list[str]:
    """The type of each layer's geometries, such as "Point Z"; none if it is no file of vectors."""
    import pyogrio

    try:
        with reading_vectors(path):
            return [str(geometry) for _, geometry in pyogrio.list_layers(gdal_name(path))]
    except pyogrio.errors.DataSourceError:
        return []


@contextlib.contextmanager
def reading_vectors(path: str) -> Iterator[None]:
    """pyogrio has a GDAL of its own, which needs the options for remote files again."""
    import pyogrio

    options = {
        "CPL_VSIL_CURL_USE_HEAD": "NO",
        "CPL_VSIL_CURL_NON_CACHED": "/vsi",
        "GDAL_HTTP_MAX_RETRY": "3",
        "GDAL_HTTP_RETRY_DELAY": "0.3",
    } | bucket_options([path])
    with _ONE_READER:
        # To set a variable's own value again would make it outlive that variable.
        before = {name: None if name in os.environ else pyogrio.get_gdal_config_option(name) for name in options}
        pyogrio.set_gdal_config_options(options)
        try:
            with ignoring_warnings(), environment():
                yield
        finally:
            pyogrio.set_gdal_config_options(before)


def mended(shapes: np.ndarray, path: str) -> np.ndarray:
    """The single polygons among geometries, also where these cross themselves."""
    if not np.all(np.abs(shapely.get_coordinates(shapes)) < _FARTHEST):
        raise InputError(f"{path}: some of its coordinates are infinite or no numbers. Export it again.")
    return _areas(shapely.make_valid(shapes))


def _areas(shapes: np.ndarray) -> np.ndarray:
    """The single polygons among geometries and their collections."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def _lines(shapes: np.ndarray) -> np.ndarray:
    """The single lines among geometries and their collections."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.get_dimensions(parts) == 1) & ~shapely.is_empty(parts)]


def read_layers(path: str, columns: bool = True) -> list[Features]:
    """Each layer with geometries. Only with its `columns` does it keep any z."""
    import pyogrio
    import pyogrio.raw

    wanted = {} if columns else {"columns": [], "force_2d": True}
    if is_local(path) and not Path(path).exists():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        with reading_vectors(path):
            name = gdal_name(path)
            names = [layer for layer, geometry in pyogrio.list_layers(name) if geometry]
            found = [pyogrio.raw.read(name, layer=layer, **wanted) for layer in names]
            systems = [name_of(CRS.from_user_input(about["crs"])) if about["crs"] else None for about, *_ in found]
            shapes = [shapely.from_wkb(geometries, on_invalid="fix") for _, _, geometries, _ in found]
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.ShapelyError) as error:
        if not is_local(split(path).container):
            raise read_failure(path, error) from None
        raise InputError(
            f"{path}: its shapes cannot be read ({root_cause(error)}). Export it again, with its sidecars."
        ) from None
    tables = [dict(zip(about["fields"], values, strict=True)) for about, _, _, values in found]
    return [Features(*layer) for layer in zip(shapes, systems, tables, strict=True)]


def _geojson(path: str, lines: bool) -> Features:
    """Read here, since OGR takes no UTF-16 and cannot tell a named CRS from the default, which is "" here."""
    document = parse_json(read_bytes(Path(path)), path)
    try:
        return Features(np.array(list(_shapes(document, lines)), object), named_crs(document), {})
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path}: it is not GeoJSON polygons ({error}). Export it again, or use a raster.") from None


def named_crs(document: dict[str, Any]) -> str | None:
    """That of a GeoJSON document; "" if it names none."""
    named = (document.get("crs") or {}).get("properties", {}).get("name")
    with environment():
        return name_of(CRS.from_user_input(named)) if named else ""


def _shapes(node: dict[str, Any] | None, lines: bool) -> Iterator[Any]:
    """The single polygons of a GeoJSON object, and its `lines` if they are wanted."""
    if node is None:
        return
    if node["type"] in ("Feature", "FeatureCollection", "GeometryCollection"):
        for child in node.get("features", node.get("geometries", [node.get("geometry")])):
            yield from _shapes(child, lines)
        return
    kind = node["type"].removeprefix("Multi")
    if kind != "Polygon" and not (lines and kind == "LineString"):
        raise ValueError(f"a {node['type']} has no area")
    for part in filter(None, [node["coordinates"]] if kind == node["type"] else node["coordinates"]):
        first, *holes = (_finite(np.array(ring, float)[:, :2]) for ring in (part if kind == "Polygon" else [part]))
        yield shapely.Polygon(first, holes) if kind == "Polygon" else shapely.LineString(first)
