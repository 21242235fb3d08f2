"""The untouched template under corrected control points."""

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, lattice
from rae_core.geometry.polynomial import Polynomial
from rae_core.products.registration import Registration
from rae_core.raster.read.datums import crs_of_heights
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_tiles
from rae_core.raster.write.vrt import with_control_points


def control_point_vrt(registration: Registration, template: Source) -> str:
    """A picture has no CRS; its points are (col, −row), which GDAL draws upright.

    With relief or a field, the metadata say how closely GDAL's warps of these points follow the registration.
    """
    smooth = registration.dem is None and registration.field is None
    pixels, crs = lattice(template.shape, 7 if smooth else 21), registration.geometry.crs
    ground = registration.to_ground(pixels) * (1 if crs else np.array([1, -1]))
    found = np.isfinite(ground).all(axis=1)
    if crs and template.kind not in ("optical", "sar"):
        crs = crs_of_heights(crs, template.crs)
    misfits = {} if smooth else _misfits(registration, pixels[found], template.shape)
    tags = {key: f"{value:.3g}" for key, value in misfits.items()}
    with open_tiles(template.names) as datasets:
        return with_control_points(datasets, template, pixels[found], ground[found], crs, tags)


def _misfits(registration: Registration, controls: np.ndarray, shape: Shape) -> dict[str, float]:
    """In reference pixels: of GDAL's default second-order polynomial, and of its thin-plate spline (`-tps`)."""
    from scipy.interpolate import RBFInterpolator

    points, targets = lattice(shape, 67), registration.to_reference(controls)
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
