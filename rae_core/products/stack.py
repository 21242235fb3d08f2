"""Between finished registrations and a stack's adjustment: its edges on the way in, its scenes on the way out."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter

from rae_core.geometry import affine
from rae_core.geometry.grid import inside
from rae_core.model.polynomial_model import prediction_variance
from rae_core.products.rasters import node_step
from rae_core.products.registration import Geometry, Registration
from rae_core.raster.assumptions import Assumption
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.source import Source
from rae_core.raster.write.export_bands import Resampling
from rae_core.raster.write.stack_rasters import write_aligned_bands
from rae_core.stages.accuracy.record import SigmaSummary
from rae_core.stages.stack.adjust import SceneCorrection
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.edges import Fit, Node, RegisteredPair
from rae_core.stages.stack.frames import Footprint, StackFrame
from rae_core.stages.vertical.record import HeightPlane


def registered_pair(registration: Registration, plane: HeightPlane | None) -> RegisteredPair:
    """A pair, with the height difference of two DEMs, as the adjustment reads it. A field is adjusted apart."""
    geometry, uncertainty = registration.geometry, registration.geometry.uncertainty
    # The adjustment samples sigma more coarsely, and must not step over a narrow slide.
    reach = -(-max(uncertainty.widening.shape) // STACK.nodes) * (max(uncertainty.widening.shape) > STACK.nodes)
    widened = replace(uncertainty, widening=maximum_filter(uncertainty.widening, 2 * reach + 1))
    moves = np.sum(registration.field.displacement**2, axis=-1) if registration.field else 0.0
    registration = replace(registration, geometry=replace(geometry, uncertainty=widened), field=None)

    def working(pixels: np.ndarray) -> np.ndarray:
        return geometry.template.to_working(pixels, registration.dem)

    def design(pixels: np.ndarray) -> np.ndarray:
        points = working(pixels)
        return geometry.model.design(points, geometry.model.heights(points, registration.terrain))

    covariance = geometry.uncertainty.covariance.copy()
    covariance[0, 0] += geometry.uncertainty.floor**2  # the allowance is for one shift of everything
    pair = RegisteredPair(
        registration.to_reference,
        registration.to_template,
        lambda pixels: registration.sigma(pixels) ** 2,
        Fit(design, covariance * registration.file_pixels**2),
        registration.file_pixels,
        leeway=float(np.median(moves)) * registration.file_pixels**2,
    )
    if plane is None:
        return pair
    fit = Fit(lambda pixels: plane.surface.terms(working(pixels)), plane.covariance)
    return replace(pair, heights=(plane.surface.coefficients, fit))


def scene_geometry(frame: StackFrame, node: Node, correction: SceneCorrection) -> Geometry:
    """A scene's registration, whose reference file is the stack's output grid."""
    return Geometry(frame.output_under(node.frame), node.frame, correction.model, correction.uncertainty, frame.crs)


def outline(geometry: Geometry) -> np.ndarray:
    """(n, 2): where a scene lands, in pixels of its reference file."""
    return Registration(geometry).to_reference(geometry.template.georeference.lattice(9))


def sigma_summary(registration: Registration, footprint: Footprint, area_sigma: float) -> SigmaSummary:
    """Over the scene's valid ground."""
    sigma = registration.sigma(_valid_pixels(footprint, registration))
    return SigmaSummary.of(sigma, area_sigma)


def sigma_budget(registration: Registration, footprint: Footprint) -> dict[str, float]:
    """The parts of a scene's sigma, each as its root mean square over the valid ground, in output pixels."""
    geometry, field = registration.geometry, registration.field
    points, uncertainty = geometry.template.to_working(_valid_pixels(footprint, registration)), geometry.uncertainty
    variances = {
        "adjustment": prediction_variance(geometry.model.design(points, np.zeros(0)), uncertainty.covariance),
        "local": uncertainty.floor**2 + uncertainty.widening_at(points) ** 2,
    } | ({"displacement": field.sample(field.variance, points)} if field else {})
    return {name: math.sqrt(np.mean(each)) * registration.file_pixels for name, each in variances.items()}


def is_valid_at(geometry: Geometry, footprint: Footprint, pixels: np.ndarray) -> np.ndarray:
    """(...,): which pixels (..., 2) of the stack's grid lie on the scene's valid ground, or beyond its frame."""
    shape, cells = footprint.frame.grid.shape, np.array(footprint.valid.shape[::-1])
    points = footprint.frame.to_working(Registration(geometry).to_template(pixels))
    at = np.clip(np.nan_to_num(points) / shape[::-1] * cells, 0, cells - 1).astype(int)
    return footprint.valid[at[..., 1], at[..., 0]] | ~inside(points, shape)


def _valid_pixels(footprint: Footprint, registration: Registration) -> np.ndarray:
    """(n, 2): up to 2,000 pixels of the scene's file, all over its valid ground."""
    cells = np.argwhere(footprint.valid)[:, ::-1] + 0.5
    cells = cells[:: len(cells) // 2000 + 1] * np.divide(footprint.frame.grid.shape, footprint.valid.shape)[::-1]
    pixels, frame = footprint.frame.to_file(cells), registration.geometry.template
    return pixels[inside(frame.to_working(pixels), frame.grid.shape, 1)]  # the rest lies near a horizon


def output_like(geometry: Geometry, source: Source, is_part: bool = False) -> Source:
    """A stand-in for the reference file of a stack's scene, which gives the exports their grid.

    If they cover a part of a picture's grid, or more than it, a geotransform tells which of its pixels they have.
    """
    georeference = geometry.reference.georeference
    if is_part and georeference.crs is None:
        georeference = Georeference("geotransform", None, georeference.shape, affine.IDENTITY)
    return replace(source, crs=georeference.crs, georeference=georeference)


def write_aligned(
    path: Path, source: Source, registrations: Mapping[int, Registration], resampling: Resampling
) -> list[Assumption]:
    """The bands of one file on the grid that their `registrations` share, which are by the bands' numbers."""
    grid, warps = output_like(next(iter(registrations.values())).geometry, source), {}
    for band, registration in registrations.items():
        step = node_step(registration, 1 / registration.file_pixels)
        warps[band] = Warp(registration.to_template, grid.shape, source.shape, "cubic", step)
    return write_aligned_bands(path, source, warps, grid, resampling)
