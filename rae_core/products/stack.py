"""Between finished registrations and a stack's adjustment: its edges on the way in, its scenes on the way out."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter

from rae_core.geometry.grid import lattice
from rae_core.model.polynomial_model import prediction_variance
from rae_core.products.rasters import node_step
from rae_core.products.registration import Geometry, Registration
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.source import Source
from rae_core.raster.write.export_bands import Resampling
from rae_core.raster.write.stack_rasters import write_aligned_bands
from rae_core.stages.accuracy.record import SigmaSummary
from rae_core.stages.stack.adjust import Correction
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.edges import Fit, Node, RegisteredPair
from rae_core.stages.stack.frames import Footprint, StackFrame
from rae_core.stages.vertical.record import HeightPlane


def registered_pair(registration: Registration, plane: HeightPlane | None) -> RegisteredPair:
    """A pair, with the height difference of two DEMs, as the adjustment reads it."""
    geometry, uncertainty = registration.geometry, registration.geometry.uncertainty
    # The adjustment samples sigma more coarsely, and must not step over a narrow slide.
    reach = -(-max(uncertainty.widening.shape) // STACK.nodes) * (max(uncertainty.widening.shape) > STACK.nodes)
    widened = replace(uncertainty, widening=maximum_filter(uncertainty.widening, 2 * reach + 1))
    registration = replace(registration, geometry=replace(geometry, uncertainty=widened))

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
    )
    if plane is None:
        return pair
    fit = Fit(lambda pixels: plane.surface.terms(working(pixels)), plane.covariance)
    return replace(pair, heights=(plane.surface.coefficients, fit))


def scene_geometry(frame: StackFrame, node: Node, correction: Correction) -> Geometry:
    """A scene's registration, whose reference file is the stack's output grid."""
    return Geometry(frame.output_under(node.frame), node.frame, correction.model, correction.uncertainty, frame.crs)


def outline(geometry: Geometry) -> np.ndarray:
    """(n, 2): where a scene lands, in pixels of its reference file."""
    return Registration(geometry).to_reference(lattice(geometry.template.georeference.shape, 9))


def sigma_summary(geometry: Geometry, footprint: Footprint, area_sigma: float) -> SigmaSummary:
    """Over the scene's valid ground."""
    return SigmaSummary.of(Registration(geometry).sigma(_valid_pixels(footprint)), area_sigma)


def sigma_budget(geometry: Geometry, footprint: Footprint) -> dict[str, float]:
    """The two parts of a scene's sigma, each as its root mean square over the valid ground, in output pixels."""
    registration, pixels = Registration(geometry), _valid_pixels(footprint)
    design = geometry.model.design(geometry.template.to_working(pixels), np.zeros(0))
    smooth = float(np.mean(prediction_variance(design, geometry.uncertainty.covariance))) * registration.file_pixels**2
    total = float(np.mean(registration.sigma(pixels) ** 2))
    return {"adjustment": math.sqrt(max(smooth, 0)), "local": math.sqrt(max(total - smooth, 0))}


def _valid_pixels(footprint: Footprint) -> np.ndarray:
    """(n, 2): up to 2,000 pixels of the scene's file, all over its valid ground."""
    cells = np.argwhere(footprint.valid)[:, ::-1] + 0.5
    cells = cells[:: len(cells) // 2000 + 1] * np.divide(footprint.frame.grid.shape, footprint.valid.shape)[::-1]
    return footprint.frame.to_file(cells)


def output_like(geometry: Geometry, source: Source) -> Source:
    """A stand-in for the reference file of a stack's scene, which gives the exports their grid."""
    georeference = geometry.reference.georeference
    return replace(source, crs=georeference.crs, georeference=georeference)


def write_aligned(path: Path, source: Source, geometries: Mapping[int, Geometry], resampling: Resampling) -> None:
    """The bands of one file on the grid that their `geometries` share, which are by the bands' numbers."""
    grid, warps = output_like(next(iter(geometries.values())), source), {}
    for band, geometry in geometries.items():
        registration = Registration(geometry)
        step = node_step(registration, 1 / registration.file_pixels)
        warps[band] = Warp(registration.to_template, grid.shape, source.shape, "cubic", step)
    write_aligned_bands(path, source, warps, grid, resampling)
