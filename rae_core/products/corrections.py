"""Corrections that leave the template's pixels untouched: a new geotransform, or refined RPCs."""

from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Grid, inside, lattice
from rae_core.products.registration import Registration
from rae_core.raster.georeference.crs import LONLAT, body_of, is_geographic, reproject
from rae_core.raster.georeference.rpc import Rpc

# Reference pixels by which a correction may miss the full model: on 99 % of the overlap, and anywhere. The second
# leaves room for cliffs, where the height depends on just where a DEM is read.
_MOSTLY, _AT_WORST = 0.1, 0.25
_UPRIGHT = np.array([1, -1])  # a picture's (col, row) as the (x, y) that GDAL draws upright


@dataclass(frozen=True)
class Correction:
    """The `file` that holds it, or the `reason` why there is none.

    `rms_px` and `max_px` are its distance from the full model over the overlap, in reference pixels. Refined RPCs
    also come as a `sidecar`, which GDAL reads once it is copied beside the template as `sidecar_name`.
    """

    file: str | None = None
    rms_px: float | None = None
    max_px: float | None = None
    reason: str | None = None
    sidecar: str | None = None
    sidecar_name: str | None = None


def fit_geotransform(registration: Registration) -> tuple[Grid, np.ndarray]:
    """The template's pixels under the nearest affine, and its misfits (n,) in reference pixels.

    It is in the template's own CRS if that has a geotransform on the Earth or another body, else in the reference's.
    """
    geometry, pixels = registration.geometry, _overlap(registration)
    own, frame = geometry.template.georeference.as_stated, geometry.reference
    crs = own.crs if own.method == "geotransform" and body_of(own.crs) else geometry.crs
    if own.method != "geotransform" and frame.georeference.method != "geotransform" and body_of(crs):
        crs = frame.grid.crs  # GCPs and RPCs are in degrees, in which no scene is affine
    ground = registration.to_ground(pixels) * (1 if geometry.crs else _UPRIGHT)
    ground = reproject(ground, geometry.crs, crs)
    if is_geographic(crs):  # keep a scene across 180° in one piece, on the side where its file has it
        middle = own.to_ground(own.centre, crs)[0] if own.crs == crs else ground[0, 0]
        ground[:, 0] -= np.round((ground[:, 0] - middle) / 360) * 360
    grid = Grid(crs, affine.fit(pixels, ground), own.shape)
    # The fit's residuals in template pixels, carried through the model's own scale.
    residuals = grid.to_pixels(ground) - pixels
    to_reference = affine.linear_part(affine.fit(pixels, registration.to_reference(pixels)))
    return grid, np.linalg.norm(residuals @ to_reference.T, axis=1)


def refine_rpc(registration: Registration, dem_grid: Grid) -> tuple[Rpc, np.ndarray]:
    """The template's RPCs with the polynomial folded in, and their misfits (n,) on the DEM, in reference pixels.

    The template must have been orthorectified with the registration's DEM, whose working grid is `dem_grid`.
    """
    geometry, dem = registration.geometry, registration.dem
    frame, reference = geometry.template, geometry.reference
    rpc, grid = frame.georeference.rpc, reference.grid
    assert rpc is not None and dem is not None
    stated = rpc.offsets[2] - frame.geoid + np.array([-1, 1]) * rpc.scales[2]
    levels = np.linspace(min(dem.limits[0], stated[0]), max(dem.limits[1], stated[1]), 7)
    pixels = np.tile(lattice(frame.georeference.shape, 15), (len(levels), 1))
    heights = np.repeat(levels, len(pixels) // len(levels))
    corrected = geometry.model.to_reference(frame.to_working_at(pixels, heights))
    refined = rpc.refitted(reproject(grid.to_ground(corrected), grid.crs, LONLAT), heights + frame.geoid, pixels)

    pixels = _overlap(registration)
    working = registration.to_working(pixels)
    heights = dem.seen_through(reference.onto(dem_grid)).at(working) + frame.geoid
    found = grid.to_pixels(reproject(refined.to_ground(pixels, heights), LONLAT, grid.crs))
    return refined, np.linalg.norm(found - working, axis=1) * registration.file_pixels


def judged(misfits: np.ndarray, file: str, what: str, registration: Registration) -> Correction:
    """With its `file` if it follows the model. `what` names it in the reason, if it does not."""
    rms, largest = float(np.sqrt(np.nanmean(misfits**2))), float(np.nanmax(misfits))
    if largest <= _AT_WORST and np.nanquantile(misfits, 0.99) <= _MOSTLY:
        return Correction(file, round(rms, 4), round(largest, 4))
    reason = f"{what} would miss the model by up to {largest:.2f} px, because of {_obstacle(registration)}."
    return Correction(None, round(rms, 4), round(largest, 4), reason)


def _obstacle(registration: Registration) -> str:
    geometry = registration.geometry
    if registration.field is not None and (registration.field.displacement.any() or registration.field.lines.any()):
        return "the dense field"
    if geometry.needs_heights:
        return "relief"
    if geometry.model.reported_order == "projective":
        return "its perspective"
    if (order := geometry.model.reported_order or geometry.model.order) != 1:
        return f"its order, {order}"
    return "the curvature of the images' own georeferencing"


def _overlap(registration: Registration) -> np.ndarray:
    """Template pixels (n, 2) that sample the overlap, with the place where a field is largest."""
    geometry, field = registration.geometry, registration.field
    frame, smooth = geometry.template, registration.dem is None and field is None
    left, top, right, bottom = frame.box
    pixels = lattice((bottom - top, right - left), 17 if smooth else 97) + np.array([left, top])
    if field is not None:
        largest = field.nodes().reshape(-1, 2)[np.argmax(np.linalg.norm(field.displacement, axis=-1))]
        pixels = np.vstack([pixels, frame.to_file(largest[None], registration.dem)])
    landed = registration.to_reference(pixels)
    within = inside(landed, geometry.reference.georeference.shape)
    return pixels[within if affine.spans_plane(pixels[within]) else np.isfinite(landed).all(axis=1)]
