"""Areas that the user leaves out: a raster's non-zero pixels, or GeoJSON polygons."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.crs import CRS

from rae_core.errors import InputError
from rae_core.geometry.grid import Window, window_origin, window_shape
from rae_core.raster.crs import LONLAT, is_geographic, name_of
from rae_core.raster.datasets import open_dataset
from rae_core.raster.fingerprint import fingerprint
from rae_core.raster.source import Source, read_header

_EDGE_POINTS = 8  # a straight edge bends in another projection


@dataclass(frozen=True)
class Mask:
    """A file of polygons, or `raster`."""

    path: str
    fingerprint: str
    raster: Source | None


def describe_mask(path: str, image: Source) -> Mask:
    if Path(path).suffix.lower() in (".geojson", ".json"):
        _polygons(path, image)
        return Mask(path, fingerprint([path]), None)
    raster = read_header([path]).source
    if None in (raster.crs, image.crs) and raster.shape != image.shape:
        raise InputError(
            f"{path}: without georeferencing a mask must have its image's {image.shape[1]} × {image.shape[0]} "
            "pixels. Resample it, or georeference both."
        )
    return Mask(path, raster.fingerprint, raster)


@contextlib.contextmanager
def open_mask(mask: Mask, image: Source) -> Iterator[Callable[[Window], np.ndarray]]:
    """A function that tells which pixels to leave out, in a window of `image`."""
    if mask.raster is None:
        from rasterio.features import geometry_mask

        shapes = [{"type": "Polygon", "coordinates": rings} for rings in _polygons(mask.path, image)]
        yield (
            lambda window: (
                geometry_mask(
                    shapes,
                    window_shape(window),
                    rasterio.Affine.translation(*window_origin(window)),
                    invert=True,
                )
                if shapes
                else np.zeros(window_shape(window), bool)
            )
        )
        return

    from rae_core.raster.read import Band
    from rae_core.raster.warp import Warp

    raster, own, other = mask.raster, image.georeference, mask.raster.georeference
    with open_dataset(raster.names) as dataset:
        band = Band(dataset, 1, mask.path)

        def left_out(window: Window) -> np.ndarray:
            def to_mask(pixels: np.ndarray) -> np.ndarray:
                pixels = pixels + window_origin(window)
                return other.to_pixels(own.to_ground(pixels, own.crs), own.crs) if own.crs and other.crs else pixels

            out = np.empty(window_shape(window), bool)
            warp = Warp(to_mask, window_shape(window), raster.shape, "nearest")
            # The values count as they are stored: masks often tag the zero, or the one, as nodata.
            for part, values in warp.tiles(lambda needed: band.raw(needed)[0][None].astype(np.float32)):
                out[part] = np.abs(values[0]) > 0
            return out

        yield left_out


def _polygons(path: str, image: Source) -> list[list[Any]]:
    """Rings in the image's (col, row). Coordinates are lon/lat, the file's own `crs`, or a picture's pixels."""
    try:
        document = json.loads(Path(path).read_bytes())
        named = (document.get("crs") or {}).get("properties", {}).get("name")
        crs = name_of(CRS.from_user_input(named)) if named else LONLAT
        polygons = [[np.array(ring, float)[:, :2] for ring in rings] for rings in _rings(document)]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{path}: it is not GeoJSON polygons ({error}). Export it again, or use a raster.") from None

    def to_pixels(ring: np.ndarray) -> list[list[float]]:
        if image.crs is None:
            return ring.tolist()
        if is_geographic(crs) and np.abs(ring[:, 1]).max() > 90:
            raise InputError(f"{path}: its coordinates are not lon/lat. Convert it: ogr2ogr -t_srs EPSG:4326 ...")
        along = np.arange((len(ring) - 1) * _EDGE_POINTS + 1) / _EDGE_POINTS
        dense = np.column_stack([np.interp(along, np.arange(len(ring)), axis) for axis in ring.T])
        pixels = image.georeference.to_pixels(dense, crs)
        return pixels.tolist() if np.isfinite(pixels).all() else []

    return [rings for polygon in polygons if all(rings := [to_pixels(ring) for ring in polygon]) and rings]


def _rings(node: dict[str, Any] | None) -> Iterator[list[Any]]:
    if node is None:
        return
    if node["type"] == "Polygon":
        yield node["coordinates"]
    elif node["type"] == "MultiPolygon":
        yield from node["coordinates"]
    elif node["type"] in ("Feature", "FeatureCollection", "GeometryCollection"):
        for child in node.get("features", node.get("geometries", [node.get("geometry")])):
            yield from _rings(child)
    else:
        raise ValueError(f"a {node['type']} has no area")
