"""Between finished registrations and a stack's adjustment: its edges on the way in, its scenes on the way out."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter

from rae_core.geometry.grid import lattice
from rae_core.products.registration import Geometry, Registration
from rae_core.raster.source import Source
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
    cells = np.argwhere(footprint.valid)[:, ::-1] + 0.5
    cells = cells[:: len(cells) // 2000 + 1] * np.divide(footprint.frame.grid.shape, footprint.valid.shape)[::-1]
    return SigmaSummary.of(Registration(geometry).sigma(footprint.frame.to_file(cells)), area_sigma)


def output_like(geometry: Geometry, source: Source) -> Source:
    """A stand-in for the reference file of a stack's scene, which gives the exports their grid."""
    georeference = geometry.reference.georeference
    return replace(source, crs=georeference.crs, georeference=georeference)
