"""Reading where a file says that it lies, and putting two files that say it differently into one system."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, inside, lattice
from rae_core.raster.assumptions import Assumption
from rae_core.raster.georeference import geolocation
from rae_core.raster.georeference.coordinates import by_coordinates
from rae_core.raster.georeference.crs import LONLAT, UNKNOWN, body_of, is_geographic, lonlat_of, name_of
from rae_core.raster.georeference.georeference import PICTURE, Georeference
from rae_core.raster.georeference.rpc import Rpc

Georeferencing = Literal["auto", "geotransform", "gcps", "rpc", "geolocation", "none"]
_FOLLOWED = 0.1  # pixels: geolocation arrays that are missed by more earn a warning


@dataclass(frozen=True)
class Placed:
    """A file's georeference, the `crs` that it declares, and what a user should know of them."""

    crs: str | None
    georeference: Georeference
    warnings: tuple[str, ...] = ()
    assumptions: tuple[Assumption, ...] = ()


def methods_of(dataset: DatasetReader, name: str) -> list[Georeferencing]:
    """What the file offers, best first. RPCs know about height; their GCPs are often just its corners.

    Coordinates on a body come before those on a plane.
    """
    has_transform = not dataset.transform.is_identity or by_coordinates(dataset, name)
    has_gcps = len(dataset.gcps[0]) >= 3
    has_arrays = bool(geolocation.arrays_of(dataset, name))
    on_a_body = body_of(name_of(dataset.crs)) or (geolocation.lonlat_axes(dataset) and not has_arrays)
    offered: list[tuple[Georeferencing, object]] = [
        ("geotransform", has_transform and on_a_body),
        ("rpc", dataset.rpcs),
        ("gcps", has_gcps and body_of(name_of(dataset.gcps[1]))),
        ("geolocation", has_arrays),
        ("geotransform", has_transform),
        ("gcps", has_gcps),
    ]
    return list(dict.fromkeys(method for method, present in offered if present))


def place(dataset: DatasetReader, name: str, wanted: Georeferencing = "auto") -> Placed:
    """By the `wanted` kind of the file's own georeferencing."""
    methods = methods_of(dataset, name)
    if wanted not in ("auto", "none", *methods):
        raise InputError(f"{name}: it has no {wanted} georeferencing. Choose from {', '.join([*methods, 'none'])}.")
    method = (methods or ["none"])[0] if wanted == "auto" else wanted
    placed = _place_by(method, dataset, name)
    if wanted != "auto" or len(methods) < 2:
        return placed
    taken = f"it is placed by its {method}, and not by its {' or '.join(methods[1:])}"
    chosen = Assumption("georeferencing", taken, "that is usually the best", "georeferencing", may_refuse=True)
    return replace(placed, assumptions=(chosen, *placed.assumptions))


def _place_by(method: Georeferencing, dataset: DatasetReader, name: str) -> Placed:
    shape = dataset.shape
    if method == "rpc":
        return Placed(LONLAT, Georeference("rpc", LONLAT, shape, rpc=Rpc.from_gdal(dataset.rpcs)))
    if method == "gcps":
        table = np.array([(point.col, point.row, point.x, point.y) for point in dataset.gcps[0]])
        crs = name_of(dataset.gcps[1]) or UNKNOWN
        return Placed(crs, _fitted(name, "gcps", table[:, :2], table[:, 2:], crs, shape))
    if method == "geolocation":
        return place_by_arrays(dataset, name, geolocation.arrays_of(dataset, name))
    if method == "none":
        return Placed(None, Georeference("none", None, shape, PICTURE))
    crs = name_of(dataset.crs) or (LONLAT if geolocation.lonlat_axes(dataset) else UNKNOWN)
    transform, assumed = by_coordinates(dataset, name) or (dataset.transform[:6], [])
    if crs == LONLAT and not dataset.crs:
        assumed.append(Assumption("georeferencing", "its degrees are taken to be on WGS 84", "it names no CRS"))
    georeference = Georeference("geotransform", crs, shape, affine.coefficients_of(transform))
    if not _is_sound(georeference):
        raise InputError(f"{name}: its geotransform does not fit its CRS. Correct one with gdal_edit.")
    return Placed(crs, georeference, assumptions=tuple(assumed))


def place_by_arrays(dataset: DatasetReader, name: str, arrays: geolocation.Arrays) -> Placed:
    """By arrays of longitudes and latitudes, the file's own or its product's."""
    crs, georeference, missed = geolocation.from_arrays(dataset, name, arrays)
    warning = f"{name}: its geolocation arrays are not smooth, and are followed only to {missed:.2g} pixels."
    return Placed(crs, georeference, (warning,) * (missed > _FOLLOWED))


def place_by_corners(name: str, corners: np.ndarray, shape: Shape, inset: float = 0.0) -> Placed:
    """`corners` (4, 2) are lon/lat, clockwise from the first pixel's, and lie `inset` pixels inside the frame."""
    pixels = lattice(shape, 2)[[0, 1, 3, 2]]
    pixels += inset * np.sign(pixels.mean(axis=0) - pixels)
    georeference = _fitted(name, "corners", pixels, corners, LONLAT, shape)
    return Placed(georeference.crs, georeference)


def in_system_of(own: Georeference, other: Georeference, declared: str | None) -> Georeference | None:
    """Coordinates on a plane, read in the CRS that `other` declares or as lon/lat: whichever makes the two meet."""
    if body_of(own.crs) or None in (own.crs, other.crs):
        return None
    named_plane = own.crs != UNKNOWN and not body_of(declared)
    candidates = [declared, lonlat_of(declared)] if body_of(declared) else [own.crs if named_plane else declared]
    readings = (replace(own, crs=crs) for crs in candidates)
    return next((each for each in readings if _is_sound(each) and meet(each, other)), None)


def meet(first: Georeference, second: Georeference) -> bool:
    """Whether two rasters share any ground."""
    return shared_part(first, second) > 0


def shared_part(first: Georeference, second: Georeference) -> float:
    """The share of the smaller of two rasters that lies on the other."""
    return max(
        float(inside(other.to_pixels(own.to_ground(lattice(own.shape, 33), own.crs), own.crs), other.shape).mean())
        for own, other in ((first, second), (second, first))
    )


def _is_sound(georeference: Georeference) -> bool:
    with np.errstate(invalid="ignore"):
        crs = georeference.crs
        on_the_globe = not is_geographic(crs) or abs(georeference.to_ground(georeference.centre, crs)[1]) <= 90
        return bool(on_the_globe and georeference.pixel_size() > 0)


def _fitted(
    name: str, method: Literal["gcps", "corners"], pixels: np.ndarray, ground: np.ndarray, crs: str, shape: Shape
) -> Georeference:
    if affine.spans_plane(pixels) and np.isfinite(ground).all():
        georeference = Georeference.from_points(method, pixels, ground, crs, shape)
        spread = affine.spans_plane(georeference.to_ground(pixels, georeference.crs))
        if spread and np.abs(georeference.to_pixels(ground, crs) - pixels).max() < 0.2 * max(shape):
            return georeference
    order = "Give lon,lat of the upper left, upper right, lower right and lower left corner, in that order."
    raise InputError(
        f"{name}: its {method} lie on a line or cross over. {order if method == 'corners' else 'Correct them.'}"
    )
