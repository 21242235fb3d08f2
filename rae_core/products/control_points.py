"""The untouched template under corrected control points."""

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, inside, lattice
from rae_core.geometry.polynomial import Polynomial
from rae_core.products.registration import Registration
from rae_core.raster.grids.control_points import qgis_text
from rae_core.raster.read.datums import crs_of_heights
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_tiles
from rae_core.raster.write.vrt import with_control_points

_UPRIGHT = np.array([1, -1])


def control_point_vrt(registration: Registration, template: Source) -> str:
    """A picture has no CRS; its points are (col, −row), which GDAL draws upright.

    With perspective, relief or a field, the metadata say how closely GDAL's warps of these points follow the model.
    """
    smooth = _is_smooth(registration) and not registration.geometry.has_perspective
    pixels, crs = registration.geometry.template.georeference.lattice(7 if smooth else 21), registration.geometry.crs
    pixels = pixels[np.sort(np.unique(pixels.round(3), axis=0, return_index=True)[1])]  # a horizon makes twins
    ground = registration.to_ground(pixels) * (1 if crs else _UPRIGHT)
    found = np.isfinite(ground).all(axis=1)
    if crs and template.kind not in ("optical", "sar"):
        crs = crs_of_heights(crs, template.crs)
    misfits = {} if smooth else _misfits(registration, pixels[found], template.shape)
    tags = {key: f"{value:.3g}" for key, value in misfits.items()}
    with open_tiles(template.names) as datasets:
        return with_control_points(datasets, template, pixels[found], ground[found], crs, tags)


def qgis_points(registration: Registration, template: Source) -> str:
    """A lattice of the model over the overlap, as the .points file of QGIS's georeferencer.

    QGIS shows a file that has a geotransform in its coordinates, and any other as (col, −row).
    """
    geometry, pixels = registration.geometry, registration.geometry.template.georeference.lattice(33)
    shared = pixels[inside(registration.to_reference(pixels), geometry.reference.georeference.shape)]
    shared = shared if affine.spans_plane(shared) else pixels
    pixels = shared.min(axis=0) + np.ptp(shared, axis=0) * lattice((1, 1), 5 if _is_smooth(registration) else 9)
    ground = registration.to_ground(pixels) * (1 if geometry.crs else _UPRIGHT)
    with open_tiles(template.names) as datasets:
        is_placed = not datasets[0].transform.is_identity
        own = template.georeference.as_stated
        transform = own.transform if own.method == "geotransform" else tuple(datasets[0].transform)[:6]
    shown = affine.apply(np.array(transform), pixels) if is_placed else pixels * _UPRIGHT
    return qgis_text(shown, ground, geometry.crs)


def _is_smooth(registration: Registration) -> bool:
    return registration.dem is None and registration.field is None


def _misfits(registration: Registration, controls: np.ndarray, shape: Shape) -> dict[str, float]:
    """In reference pixels: of GDAL's default second-order polynomial, and of its thin-plate spline (`-tps`)."""
    from scipy.interpolate import RBFInterpolator

    points, targets = registration.geometry.template.georeference.lattice(67), registration.to_reference(controls)
    warps = {
        "POLYNOMIAL": Polynomial.from_affine(affine.IDENTITY, shape).with_order(2).fitted(controls, targets),
        "TPS": RBFInterpolator(controls, targets, kernel="thin_plate_spline"),
    }
    misfits = {}
    for name, warp in warps.items():
        distance = np.linalg.norm(warp(points) - registration.to_reference(points), axis=1)
        misfits[f"RAE_{name}_MISFIT_RMS_PX"] = float(np.sqrt(np.nanmean(distance**2)))
        misfits[f"RAE_{name}_MISFIT_MAX_PX"] = float(np.nanmax(distance))
    return misfits
