"""Coordinate systems, named by an authority code or by WKT.

A system lies on a body, such as the Earth or Mars, or is a plane of its own: a site's grid, or `UNKNOWN` for
coordinates that a file gives without any system. None is the plane of a picture, which has no coordinates.
"""

import functools
import math
import re
from typing import Any, NamedTuple

import numpy as np
from rasterio import warp
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import CRSError

from rae_core.errors import InputError
from rae_core.raster.stores.gdal import environment

LONLAT = "EPSG:4326"
UNKNOWN = 'LOCAL_CS["unknown",UNIT["unknown",1]]'
_ELLIPSOID = re.compile(r'(?:SPHEROID|ELLIPSOID)\["[^"]*",([^,]+),([^,\]]+)')


class Body(NamedTuple):
    """An ellipsoid, by its semi-major axis in metres and its flattening."""

    radius: float
    flattening: float

    def is_like(self, other: "Body") -> bool:
        return math.isclose(self.radius, other.radius, rel_tol=0.01)


EARTH = Body(6378137.0, 1 / 298.257223563)


def name_of(crs: CRS | None) -> str | None:
    if not crs:
        return None
    wkt = crs.to_wkt()
    if not (crs.is_projected or crs.is_geographic):
        unnamed = re.match(r'LOCAL_CS\["(Arbitrary|Undefined[^"]*|unknown)"', wkt)  # as ENVI and GeoPackage say "none"
        return wkt if not unnamed and re.search(r"LOCAL_CS|ENGCRS", wkt) else None
    code = wkt.rpartition('AUTHORITY["EPSG","')[2].removesuffix('"]]')
    return f"EPSG:{code}" if code.isdecimal() else wkt


def parsed_crs(crs: Any, name: str) -> CRS:
    """From text, an EPSG code, or another library's CRS."""
    try:
        with environment():
            return CRS.from_user_input(crs.to_wkt() if hasattr(crs, "to_wkt") else crs)
    except (CRSError, TypeError, ValueError):
        raise InputError(f"The CRS of the {name} cannot be read. Give it an EPSG code or WKT.") from None


def declared(name: str | None) -> str | None:
    """The system to write into a file."""
    return None if name == UNKNOWN else name


@functools.lru_cache(maxsize=64)
def _parsed(name: str) -> CRS:
    with environment():
        return CRS.from_user_input(name)


def is_geographic(name: str | None) -> bool:
    return name is not None and bool(_parsed(name).is_geographic)


@functools.lru_cache(maxsize=64)
def body_of(name: str | None) -> Body | None:
    """None for a plane. Every datum of the Earth counts as WGS 84."""
    found = _ELLIPSOID.search(_parsed(name).to_wkt()) if name else None
    if not found:
        return None
    body = Body(float(found[1]), 1 / float(found[2]) if float(found[2]) else 0.0)
    return EARTH if body.is_like(EARTH) else body


def unit_of(name: str | None) -> float:
    """Metres in a unit of a map or of a site's grid; 1 where that is not known."""
    return float(_parsed(name).units_factor[1]) if name and name != UNKNOWN else 1.0


def lonlat_of(name: str | None) -> str:
    """Longitude east and latitude on the body of a system."""
    body = body_of(name) or EARTH
    return LONLAT if body == EARTH else _on(body, "+proj=longlat")


def _on(body: Body, projection: str) -> str:
    return _parsed(f"{projection} +a={body.radius} +b={body.radius * (1 - body.flattening)} +no_defs").to_wkt()


def share_ground(first: str | None, second: str | None) -> bool:
    """Whether points can be taken from one system to the other: both are planes, or both lie on one body."""
    one, other = body_of(first), body_of(second)
    return one.is_like(other) if one and other else bool(first and second) and one == other


def reproject(points: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Points (..., 2) as (x, y), exactly transformed; NaN where that is impossible."""
    if source == target or source is None or target is None or UNKNOWN in (source, target):
        return points
    if not share_ground(source, target):
        return np.full(points.shape, np.nan)
    if body_of(source) is None:
        return points * (unit_of(source) / unit_of(target))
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


def to_lonlat(points: np.ndarray, crs: str | None) -> np.ndarray:
    """(..., 2) degrees on the system's own body, with longitudes from −180 to 180."""
    lonlat = reproject(points, crs, lonlat_of(crs))
    return lonlat - np.round(lonlat[..., :1] / 360) * [360, 0]


def metres_between(origin: np.ndarray, lonlat: np.ndarray, body: Body = EARTH) -> np.ndarray:
    """(east, north) of points (..., 2) in the plane that touches the ellipsoid at `origin`; degrees in."""
    lon, lat = np.radians(origin)
    east = [-math.sin(lon), math.cos(lon), 0]
    north = [-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat)]
    return (geocentric(lonlat, body) - geocentric(origin, body)) @ np.transpose([east, north])


def geocentric(lonlat: np.ndarray, body: Body = EARTH) -> np.ndarray:
    """(..., 3) metres from the body's centre."""
    lon, lat = np.radians(lonlat[..., 0]), np.radians(lonlat[..., 1])
    eccentricity_squared = body.flattening * (2 - body.flattening)
    radius = body.radius / np.sqrt(1 - eccentricity_squared * np.sin(lat) ** 2)
    across, up = radius * np.cos(lat), radius * (1 - eccentricity_squared) * np.sin(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), up], axis=-1)


def ground_steps(points: np.ndarray, crs: str | None) -> np.ndarray:
    """(2, 2) whose columns are (east, north) metres from the first of three points to the other two.

    On a plane its x and y stand in for east and north, and without a CRS its units for metres.
    """
    return _ground_steps(tuple(points.ravel().tolist()), crs).copy()


@functools.lru_cache(maxsize=256)  # planning asks for the same few dozens of times
def _ground_steps(coordinates: tuple[float, ...], crs: str | None) -> np.ndarray:
    points, body = np.reshape(coordinates, (-1, 2)), body_of(crs)
    if body is None:
        return (points[1:] - points[0]).T * unit_of(crs)
    lonlat = reproject(points, crs, lonlat_of(crs))
    return metres_between(lonlat[0], lonlat[1:], body).T


def is_square(steps: np.ndarray, tolerance: float = 0.02) -> bool:
    """Whether two steps (the columns) are perpendicular and equally long."""
    longer, shorter = np.linalg.svd(steps, compute_uv=False)
    return bool(longer <= (1 + tolerance) * shorter)


def conformal_near(point: np.ndarray, crs: str | None = LONLAT) -> str:
    """The UTM zone of a point, or the polar stereographic system beyond their reach.

    On other bodies it is a stereographic system about the nearest whole degree.
    """
    (lon, lat), body = to_lonlat(point, crs), body_of(crs) or EARTH
    if body != EARTH:
        return _on(body, f"+proj=stere +lat_0={round(lat)} +lon_0={round(lon)} +units=m")
    if abs(lat) > 80:
        return "EPSG:5041" if lat > 0 else "EPSG:5042"
    return f"EPSG:{(32600 if lat >= 0 else 32700) + int((lon + 180) % 360 // 6) + 1}"
