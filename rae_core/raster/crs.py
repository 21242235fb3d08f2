"""Coordinate systems, named by an authority code or by WKT. None is the plane of a picture."""

import functools
import math

import numpy as np
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS

from rae_core.raster.gdal import environment

LONLAT = "EPSG:4326"
_SEMI_MAJOR, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669437999014


def name_of(crs: CRS | None) -> str | None:
    """None also for a local system, which says nothing about where on Earth it is."""
    if not crs or not (crs.is_projected or crs.is_geographic):
        return None
    wkt = crs.to_wkt()
    code = wkt.rpartition('AUTHORITY["EPSG","')[2].removesuffix('"]]')
    return f"EPSG:{code}" if code.isdecimal() else wkt


@functools.lru_cache(maxsize=64)
def _parsed(name: str) -> CRS:
    with environment():
        return CRS.from_user_input(name)


def is_geographic(name: str | None) -> bool:
    return name is not None and bool(_parsed(name).is_geographic)


def reproject(points: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Points (..., 2) as (x, y), exactly transformed; NaN where that is impossible."""
    if source == target or source is None or target is None:
        return points
    flat = points.reshape(-1, 2)
    finite = np.isfinite(flat).all(axis=1)
    out = np.full(flat.shape, np.nan)
    with environment():
        out[finite] = _transformed(flat[finite], _parsed(source), _parsed(target))
    return np.where(np.isfinite(out), out, np.nan).reshape(points.shape)


def _transformed(points: np.ndarray, source: CRS, target: CRS) -> np.ndarray:
    try:
        return np.column_stack(warp.transform(source, target, points[:, 0].tolist(), points[:, 1].tolist()))
    except CPLE_BaseError:  # one point outside the projection's domain fails them all
        if len(points) == 1:
            return np.full((1, 2), np.nan)
        return np.vstack([_transformed(half, source, target) for half in np.array_split(points, 2)])


def metres_between(origin: np.ndarray, lonlat: np.ndarray) -> np.ndarray:
    """(east, north) of points (..., 2) in the plane that touches the ellipsoid at `origin`; degrees in."""
    lon, lat = np.radians(origin)
    east = [-math.sin(lon), math.cos(lon), 0]
    north = [-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)]
    return (geocentric(lonlat) - geocentric(origin)) @ np.transpose([east, north])


def geocentric(lonlat: np.ndarray) -> np.ndarray:
    """(..., 3) metres from the Earth's centre."""
    lon, lat = np.radians(lonlat[..., 0]), np.radians(lonlat[..., 1])
    radius = _SEMI_MAJOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    across, up = radius * np.cos(lat), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), up], axis=-1)


def ground_steps(points: np.ndarray, crs: str | None) -> np.ndarray:
    """(2, 2) whose columns are (east, north) metres from the first of three points to the other two.

    Without a CRS the points' own units stand in for metres.
    """
    if crs is None:
        return (points[1:] - points[0]).T
    lonlat = reproject(points, crs, LONLAT)
    return metres_between(lonlat[0], lonlat[1:]).T


def is_square(steps: np.ndarray, tolerance: float = 0.02) -> bool:
    """Whether two steps (the columns) are perpendicular and equally long."""
    longer, shorter = np.linalg.svd(steps, compute_uv=False)
    return bool(longer <= (1 + tolerance) * shorter)


def conformal_near(lonlat: np.ndarray) -> str:
    """The UTM zone of a point, or the polar stereographic system beyond their reach."""
    lon, lat = lonlat
    if abs(lat) > 80:
        return "EPSG:5041" if lat > 0 else "EPSG:5042"
    return f"EPSG:{(32600 if lat >= 0 else 32700) + int((lon + 180) % 360 // 6) + 1}"
