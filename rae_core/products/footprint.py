"""Where a registered image lies on the Earth, as GeoJSON."""

from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry import mapping

from rae_core.geometry import homography
from rae_core.products.registration import Registration
from rae_core.raster.georeference.crs import EARTH, body_of, to_lonlat
from rae_core.raster.georeference.georeference import Georeference

_VERTICES = 8  # to a side
_DEGREE = 1e-7  # about a centimetre


def corrected_outline(registration: Registration, clipped: bool) -> np.ndarray:
    """(n, 2) lon/lat around the corrected template; if `clipped`, around its part on the reference."""
    template, reference = registration.geometry.template, registration.geometry.reference
    rows, cols = template.georeference.shape
    pixels, projection = _ring(template.box if clipped else (0, 0, cols, rows)), template.georeference.homography
    ring = registration.to_working(
        homography.short_of_horizon(projection, pixels, (rows, cols)) if projection else pixels
    )
    if clipped:
        around = reference.to_working(_ring(reference.box), registration.dem)
        shared = _polygon(ring).intersection(_polygon(around))
        if shared.area:
            hull = shared.convex_hull.simplify(0.25)
            ring = shapely.get_coordinates(hull.segmentize(hull.length / (4 * _VERTICES)))
    return to_lonlat(reference.grid.to_ground(ring), reference.grid.crs)


def stated_outline(georeference: Georeference) -> np.ndarray:
    """(n, 2) lon/lat around an image, where its own georeferencing puts it."""
    rows, cols = georeference.shape
    return to_lonlat(georeference.to_ground(_ring((0, 0, cols, rows)), georeference.crs), georeference.crs)


def on_earth(crs: str | None) -> bool:
    return body_of(crs) == EARTH


def geojson(outline: np.ndarray) -> tuple[dict[str, Any], list[float]] | None:
    """The geometry and the bbox of a ring of lon/lat, as RFC 7946 has them: anticlockwise, and cut at 180°."""
    outline = outline[np.isfinite(outline).all(axis=1)]
    if len(outline) < 3:
        return None
    ring = np.vstack([outline, outline[:1]])
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    if abs(ring[-1, 0] - ring[0, 0]) > 180:  # it goes around a pole
        pole = np.copysign(90, ring[:, 1].mean())
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    whole, world = _polygon(ring), shapely.box(-180, -90, 180, 90)
    parts = [shapely.set_precision(translate(whole, turn).intersection(world), _DEGREE) for turn in (-360, 0, 360)]
    if not (parts := [part for part in parts if part.area]):
        return None
    shape = shapely.orient_polygons(shapely.union_all(parts))
    west, south, east, north = shape.bounds
    if len(parts) > 1 and whole.bounds[2] - whole.bounds[0] < 359:
        west, east = max(part.bounds[0] for part in parts), min(part.bounds[2] for part in parts)
    return dict(mapping(shape)), [west, south, east, north]


def _ring(box: tuple[int, int, int, int]) -> np.ndarray:
    left, top, right, bottom = box
    corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)], float)
    return np.linspace(corners[:-1], corners[1:], _VERTICES, endpoint=False, axis=1).reshape(-1, 2)


def _polygon(ring: np.ndarray) -> Any:
    return shapely.Polygon(ring[np.isfinite(ring).all(axis=1)]).buffer(0)
