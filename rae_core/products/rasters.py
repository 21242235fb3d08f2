"""The corrected template, on the reference's grid or at its own resolution."""

import math
from pathlib import Path

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import (
    Grid,
    PointMap,
    Window,
    clipped,
    lattice,
    whole,
    window_around,
    window_origin,
    window_shape,
)
from rae_core.products.registration import Registration
from rae_core.raster.assumptions import Assumption
from rae_core.raster.georeference.crs import body_of
from rae_core.raster.georeference.placing import in_system_of, meet
from rae_core.raster.grids.cropping import cropped
from rae_core.raster.grids.grid_mapping import PERSPECTIVE_STEP
from rae_core.raster.grids.warp import SMOOTH_STEP, Warp
from rae_core.raster.read.source import Source
from rae_core.raster.write.export import (
    Lowering,
    placement_like,
    placement_of,
    write_resampled,
)
from rae_core.raster.write.export_bands import Resampling
from rae_core.stages.relief.prepare import terrain_step


def window_under(registration: Registration) -> Window:
    """The pixels of the reference that the corrected template reaches."""
    geometry = registration.geometry
    points = registration.to_reference(geometry.template.georeference.lattice(65))
    is_smooth = registration.dem is None and registration.field is None
    margin = 0.5 if is_smooth else 8 * registration.file_pixels  # for what moves between the points
    return clipped(window_around(points, margin), geometry.reference.georeference.shape)


def write_on_reference_grid(
    path: Path,
    registration: Registration,
    reference: Source,
    template: Source,
    resampling: Resampling,
    lowering: Lowering | None = None,
    part: Window | None = None,
) -> list[Assumption]:
    """On all of it, or on a `part`."""
    part = part or whole(reference.shape)
    step, origin = node_step(registration, 1 / registration.file_pixels), window_origin(part)

    def to_template(pixels: np.ndarray) -> np.ndarray:
        return registration.to_template_nearby(pixels + origin)

    warp = Warp(to_template, window_shape(part), template.shape, "cubic", step)
    return write_resampled(path, template, warp, cropped(placement_like(reference), part), resampling, lowering)


def write_at_own_resolution(
    path: Path, registration: Registration, raster: Source, resampling: Resampling, lowering: Lowering | None = None
) -> list[Assumption]:
    """The template or a sibling, all of it, on the reference's axes with pixels of its own size.

    A `lowering` is by the template's pixels.
    """
    geometry = registration.geometry
    into_template, out_of_template = sibling_mappings(registration, raster)
    axes, onto_axes, from_axes, working_pixels = _reference_axes(registration)
    pixels, placed = lattice(raster.shape, 33), geometry.template.georeference
    if placed.homography:  # the ground towards a horizon has no end, and the scale is that at the anchor
        pixels = out_of_template(placed.lattice(33))
    sample = out_of_template(placed.centre + np.eye(3, 2, -1)) if placed.homography else pixels

    # The nominal ratio of sizes: the registration's own scale error must not make 10 m into 10.03 m.
    nominal = geometry.template.to_working_at(into_template(sample), geometry.template.datum)
    nominal = affine.apply(geometry.template.onto(geometry.reference.grid), nominal)
    size = affine.rotation_and_scale(affine.fit(sample, nominal))[1] / working_pixels
    simple = round(size * 60) / 60
    size = simple if abs(simple / size - 1) < 0.002 else size

    window = window_around(
        onto_axes(into_template(pixels)) / size, 0.5 if registration.dem is None and registration.field is None else 8
    )
    to_axes = affine.compose(affine.scaling(size), affine.translation(*window_origin(window)))
    grid = Grid(axes.crs, affine.compose(axes.transform, to_axes), window_shape(window))
    warp = Warp(
        lambda points: out_of_template(from_axes(affine.apply(to_axes, points))),
        grid.shape,
        raster.shape,
        "cubic",
        node_step(registration, size * working_pixels),
    )
    own = lowering and Lowering(lowering.band, lambda pixels: lowering.metres(into_template(pixels)), lowering.gain)
    return write_resampled(path, raster, warp, placement_of(grid), resampling, own)


def _reference_axes(registration: Registration) -> tuple[Grid, PointMap, PointMap, float]:
    """A regular grid of the reference, the maps from the template to it and back, and its working pixel size."""
    geometry, frame = registration.geometry, registration.geometry.reference
    georeference = frame.georeference
    if georeference.transform and georeference.crs == geometry.crs and georeference.residuals is None:
        transform = georeference.transform if geometry.crs else affine.IDENTITY  # a picture's axes are its pixels
        grid = Grid(geometry.crs, transform, georeference.shape)
        return grid, registration.to_reference, registration.to_template, 1 / registration.file_pixels

    def from_working(points: np.ndarray) -> np.ndarray:
        return registration.to_template(frame.to_file(points, registration.dem))

    return frame.grid, registration.to_working, from_working, 1.0  # GCPs and RPCs have no axes to follow


def sibling_mappings(registration: Registration, raster: Source) -> tuple[PointMap, PointMap]:
    """From a raster's pixels to the template's and back: by georeferencing, or as the same frame resized."""
    own, other = raster.georeference, registration.geometry.template.georeference.as_stated
    if own.crs and other.method in ("geotransform", "gcps", "rpc", "geolocation"):
        placed = own if body_of(own.crs) and body_of(other.crs) else in_system_of(own, other, other.crs)
        if placed and not meet(placed, other):
            raise InputError(f"{raster.name}: it does not overlap the template. Give a band of the template's scene.")
        if placed:
            return (
                lambda pixels: other.to_pixels(placed.to_ground(pixels, placed.crs), placed.crs),
                lambda pixels: placed.to_pixels(other.to_ground(pixels, placed.crs), placed.crs),
            )
    ratio = np.divide(other.shape, raster.shape)[::-1]
    if abs(math.log(ratio[0] / ratio[1])) > 0.02:
        raise InputError(
            f"{raster.name}: it cannot be placed by georeferencing, and its proportions are not the template's. "
            "Give a band that covers the same frame."
        )
    return lambda pixels: pixels * ratio, lambda pixels: pixels / ratio


def node_step(registration: Registration, working_pixels: float) -> int:
    """Pixels between exactly mapped nodes, for an output whose pixels are `working_pixels` wide."""
    geometry, dem = registration.geometry, registration.dem
    links = [geometry.to_terrain, geometry.reference.to_terrain, geometry.template.to_terrain]
    to_dem = next(filter(None, links), None)
    step = SMOOTH_STEP
    if dem is not None and to_dem is not None:
        step = terrain_step(affine.compose(dem.seen_through(to_dem).to_cells, affine.scaling(working_pixels)))
    if geometry.has_perspective:
        step = min(step, max(math.floor(PERSPECTIVE_STEP / working_pixels), 1))
    if registration.field is not None:  # two nodes to a cell, and enough for the shortest jitter
        detail = 2 if registration.field.lines.any() else registration.field.spacing / 2
        step = min(step, max(math.floor(detail / working_pixels + 0.1), 1))
    return step
