"""Choosing working grids: one CRS, square ground pixels of one size, and only the ground that is needed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, Window, clipped, lattice, whole, window_around, window_origin, window_shape
from rae_core.raster.georeference.crs import (
    body_of,
    conformal_near,
    geocentric,
    ground_steps,
    is_geographic,
    is_square,
    share_ground,
    to_lonlat,
)
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.read.source import MAX_SIDE, Source

MIN_SIDE = 48  # working pixels
MAX_PIXELS = 10**10  # of a working image, which then takes 40 GB of disk
MAX_OVERSAMPLING = 8  # of the finer image, unless the working images are small anyway
_SMALL_ANYWAY = 4096**2  # pixels
MAX_TERRAIN_SIDE = 4096
_SAME_SIZE = 0.02  # pixel sizes this close are not worth a resampling
_SMALL = 1536**2  # pixels: such an image is taken whole, so that every pair can share it
_SNAP = 128


@dataclass(frozen=True)
class ErrorBound:
    """The georeferencing may be wrong by `metres`, plus `linear` times the distance from the centre."""

    metres: float
    linear: float


def pixel_sizes(reference: Source, template: Source) -> tuple[float, float]:
    """In metres, each where the images meet."""
    first, second = reference.georeference, template.georeference
    if _radius(first) < _radius(second):
        return first.pixel_size(), second.pixel_size(_nearest(second, first))
    return first.pixel_size(_nearest(first, second)), second.pixel_size()


def choose_frames(
    reference: Source, template: Source, reach: ErrorBound, resolution: float, resampled: tuple[bool, bool]
) -> tuple[WorkingGridMapping, WorkingGridMapping]:
    """With pixels of `resolution` metres. `resampled` images never keep their own pixels."""
    sources = [reference, template]
    small, large = sorted(sources, key=lambda source: _radius(source.georeference))
    margin = reach.metres + reach.linear * _radius(small.georeference)
    windows = {id(large): _needed(large, small, whole(small.shape), margin, resolution)}
    windows[id(small)] = _needed(small, large, windows[id(large)], margin, resolution)
    crs = _working_crs(reference.georeference, windows[id(reference)])
    first, second = (
        _frame(source, windows[id(source)], crs, resolution, must)
        for source, must in zip(sources, resampled, strict=True)
    )
    for source, frame in zip(sources, (first, second), strict=True):
        _check_size(source, frame, resolution)
    _check_oversampling(reference, template, (first, second), resolution)
    return first, second


def terrain_frame(dem: Source, under: WorkingGridMapping, margin: float) -> WorkingGridMapping:
    """A grid for the DEM beneath another frame and `margin` metres around it, no finer than either."""
    metres = affine.pixel_size(under.steps())
    carrier = Georeference("geotransform", under.grid.crs, under.grid.shape, under.grid.transform)
    outline = _into(dem.georeference, carrier, whole(under.grid.shape))
    if not share_ground(dem.crs, carrier.crs) or not min(window_shape(clipped(window_around(outline, 0), dem.shape))):
        raise InputError(f"{dem.name}: this DEM does not lie under the images. Give georeferenced tiles that do.")
    size = dem.georeference.pixel_size(_nearest(dem.georeference, carrier))
    window = clipped(window_around(outline, margin / size + 4), dem.shape)
    widest = math.sqrt(math.prod(window_shape(window))) * size / MAX_TERRAIN_SIDE
    return _frame(dem, window, under.grid.crs, float(f"{max(size, metres, widest):.3g}"), resampled=False)


def overlap_area(reference: WorkingGridMapping, template: WorkingGridMapping, margin: float, log_scale: float) -> float:
    """An upper bound, in working pixels, of the ground that both grids can share if the template grows by a scale."""
    outline = affine.apply(template.onto(reference.grid), lattice(template.grid.shape, 2))
    shared = math.prod(window_shape(clipped(window_around(outline, margin), reference.grid.shape)))
    return min(shared, math.prod(template.grid.shape) * math.exp(2 * log_scale))


def _radius(georeference: Georeference) -> float:
    return georeference.pixel_size() * math.hypot(*georeference.shape) / 2


def _nearest(own: Georeference, other: Georeference) -> np.ndarray:
    """The pixel of `own` that is nearest to the centre of `other`."""
    pixel = own.to_pixels(other.to_ground(other.centre, other.crs), other.crs)
    return np.clip(pixel, 0.1 * own.centre, 1.9 * own.centre) if np.isfinite(pixel).all() else own.centre


def _into(own: Georeference, other: Georeference, window: Window) -> np.ndarray:
    """Points all over a window of `other`, as pixels of `own`; NaN if the two are far apart."""
    points = lattice(window_shape(window), 9) + window_origin(window)
    if body := body_of(own.crs):  # far outside its domain a projection or a polynomial may fold back
        centres = [
            geocentric(to_lonlat(each.to_ground(each.centre, each.crs), each.crs), body) for each in (own, other)
        ]
        if np.linalg.norm(centres[0] - centres[1]) > 2 * (_radius(own) + _radius(other)) + 1e5:
            return np.full_like(points, np.nan)
    return own.to_pixels(other.to_ground(points, other.crs), other.crs)


def _needed(source: Source, other: Source, others: Window, margin: float, resolution: float) -> Window:
    own = source.georeference
    outline, size = _into(own, other.georeference, others), own.pixel_size(_nearest(own, other.georeference))
    if not min(window_shape(clipped(window_around(outline, margin / size), source.shape))):
        raise InputError(
            f"{source.name} and {other.name} do not overlap, even allowing for the largest shift. Check their "
            "georeferencing; if it is far off, raise --max-shift or give --points."
        )
    rows, cols = (
        slice(axis.start // _SNAP * _SNAP, -(-axis.stop // _SNAP) * _SNAP)
        for axis in window_around(outline, (margin + MIN_SIDE * resolution) / size)
    )
    window = clipped((rows, cols), source.shape)
    regional = size * max(source.shape) < 1e6  # no one map grid holds a continent
    if regional and math.prod(source.shape) <= max(_SMALL, 3 * math.prod(window_shape(window))):
        return whole(source.shape)
    return window


def _centre(window: Window) -> np.ndarray:
    return np.array(window_shape(window)[::-1]) / 2 + window_origin(window)


def _working_crs(reference: Georeference, window: Window) -> str | None:
    """The reference's own, if it keeps squares square."""
    if not is_geographic(reference.crs):
        centre = reference.to_ground(_centre(window), reference.crs)
        if is_square(ground_steps(centre + np.eye(3, 2, -1), reference.crs)):
            return reference.crs
    return conformal_near(reference.to_ground(_centre(window), reference.crs), reference.crs)


def _frame(source: Source, window: Window, crs: str | None, resolution: float, resampled: bool) -> WorkingGridMapping:
    georeference, shape, origin = source.georeference, window_shape(window), window_origin(window)
    box = (*origin, window[1].stop, window[0].stop)
    pixels = lattice(shape, 9)
    ground = georeference.to_ground(pixels + origin, crs)
    if not np.isfinite(ground).all():
        raise InputError(f"{source.name}: it spans too much of the globe for one map grid. Cut out a part.")
    own = Grid(crs, affine.fit(pixels, ground), shape)
    if georeference.transform and georeference.crs == crs and georeference.residuals is None:
        own = replace(own, transform=affine.compose(georeference.transform, affine.translation(*origin)))
    native = WorkingGridMapping(georeference, own, box, native=True)
    steps = native.steps()
    size = affine.pixel_size(steps)
    straight = np.abs(own.to_pixels(ground) - pixels).max() < 0.01 and georeference.residuals is None
    upright = np.linalg.det(steps) < 0  # not a mirror image
    same_size = abs(size / resolution - 1) < _SAME_SIZE
    if straight and upright and same_size and is_square(steps) and not resampled and not georeference.rpc:
        return native

    if georeference.rpc:  # where the image falls depends on the heights, which are not known yet
        spread = georeference.rpc.scales[2]
        heights = georeference.usual_height - spread, georeference.usual_height + spread
        ground = np.vstack([georeference.to_ground(pixels + origin, crs, height) for height in heights])
    # A map's unit is not quite a metre. Keeping to it where possible keeps whole-number factors whole.
    unit = own.pixel_size / size
    cell = resolution * (1.0 if abs(unit - 1) < 0.005 else unit)
    (west, south), (east, north) = ground.min(axis=0).tolist(), ground.max(axis=0).tolist()
    rows, cols = (max(1, math.ceil(extent / cell - 1e-6)) for extent in (north - south, east - west))
    return WorkingGridMapping(
        georeference, Grid(crs, (cell, 0.0, west, 0.0, -cell, north), (rows, cols)), box, native=False
    )


def _check_size(source: Source, frame: WorkingGridMapping, resolution: float) -> None:
    rows, cols = frame.grid.shape
    found = f"{source.name}: it has {cols} × {rows} pixels at the working resolution of {resolution:g}"
    if min(rows, cols) < MIN_SIDE:
        raise InputError(f"{found}, and {MIN_SIDE} a side are needed. Give a larger area or a finer --resolution.")
    if rows * cols > MAX_PIXELS:
        raise InputError(f"{found}, past the limit of {MAX_PIXELS:,} pixels. Choose a coarser --resolution.")
    if max(rows, cols) > 1.5 * MAX_SIDE:
        raise InputError(f"{found}, past the limit of {MAX_SIDE:,} a side. Choose a coarser --resolution.")


def _check_oversampling(
    reference: Source, template: Source, frames: tuple[WorkingGridMapping, ...], resolution: float
) -> None:
    """A resolution in the wrong unit would fill the disk with pixels that hold nothing new."""
    if max(math.prod(frame.grid.shape) for frame in frames) <= _SMALL_ANYWAY:
        return
    finest = min(pixel_sizes(reference, template))
    if finest > MAX_OVERSAMPLING * resolution:
        raise InputError(
            f"{template.name}: the working resolution of {resolution:g} is {finest / resolution:,.0f} times finer than "
            f"the finer image's {finest:.3g}, past the limit of {MAX_OVERSAMPLING}. --resolution is in metres: give a "
            "coarser one."
        )
