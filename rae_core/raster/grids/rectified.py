"""Working grids for a template in perspective: its own shows the ground as the reference does."""

import math
from dataclasses import replace

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import clipped, lattice, window_around
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.grids.resolution import Resolution, choose_resolution
from rae_core.raster.grids.working_grids import ErrorBound, choose_frames, pixel_sizes
from rae_core.raster.read.source import Source

_MARGIN = 48  # template pixels beyond the reference, since the homography is not yet exact
_LITTLE_COARSER = 1.4  # times the reference's pixel: a frame's varies by as much, so the reference is not resampled


def placed_by(own: Georeference, pixels: np.ndarray, ground: np.ndarray, crs: str | None) -> Georeference:
    """In place of a file's `own`, through `pixels` (n, 2) that fill its overlap and lie on the `ground` (n, 2)."""
    placed, transform = Georeference("points", crs, own.shape, stated=own.as_stated), affine.fit(pixels, ground)
    if homography.departure(pixels, ground) < 0.1 * affine.pixel_size(affine.linear_part(transform)):
        return replace(placed, transform=transform)
    found, anchor = homography.fit(pixels, ground), np.median(pixels, axis=0)
    found /= homography.denominator(found, anchor)
    return replace(placed, homography=homography.coefficients_of(found), anchor=tuple(anchor.tolist()))


def rectified_resolution(reference: Source, template: Source, true_pixel: float | None) -> Resolution:
    """As `choose_resolution`, for a template that was `placed_by` points."""
    stand_in = _from_above(reference, template)
    own, other = pixel_sizes(reference, stand_in)
    if true_pixel is None and other < _LITTLE_COARSER * own:
        stand_in = _from_above(reference, template, min(own / other, 1))
    return choose_resolution(reference, stand_in, true_pixel)


def rectified_frames(
    reference: Source, template: Source, margin: float, resolution: float, resampled: bool
) -> tuple[WorkingGridMapping, WorkingGridMapping]:
    """As `choose_frames`. The reference's reaches `margin` metres past the template, and may have to be `resampled`."""
    placed = template.georeference
    stand_in = _from_above(reference, template)
    first, second = choose_frames(reference, stand_in, ErrorBound(margin, 0.0), resolution, (resampled, True))
    corners = placed.to_pixels(second.grid.to_ground(lattice(second.grid.shape, 65)), second.grid.crs)
    rows, cols = clipped(window_around(corners, _MARGIN), placed.shape)
    return first, replace(second, georeference=placed, box=(cols.start, rows.start, cols.stop, rows.stop))


def _from_above(reference: Source, template: Source, finer: float = 1.0) -> Source:
    """A north-up stand-in for the part of the template that shows ground near the reference."""
    placed, other = template.georeference, reference.georeference
    steps = np.diff(placed.to_ground(placed.centre + np.array([[1, 0], [0, 0], [0, 1]]), placed.crs), axis=0)
    cell = affine.pixel_size(steps)
    own, limits = placed.to_ground(placed.lattice(33), placed.crs), other.to_ground(lattice(other.shape, 9), placed.crs)
    west, south = np.fmax(np.nanmin(own, axis=0), np.fmin.reduce(limits) - _MARGIN * cell).tolist()
    east, north = np.fmin(np.nanmax(own, axis=0), np.fmax.reduce(limits) + _MARGIN * cell).tolist()
    cell *= finer
    shape = math.ceil((north - south) / cell), math.ceil((east - west) / cell)
    return replace(template, georeference=Georeference("points", placed.crs, shape, (cell, 0, west, 0, -cell, north)))
