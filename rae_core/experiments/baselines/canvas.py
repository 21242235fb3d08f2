"""The rivals' input: both images on one grid."""

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import clipped, lattice, mesh, window_around, window_origin, window_shape
from rae_core.imaging.image import WorkingImage, read_window
from rae_core.imaging.resample import warp
from rae_core.imaging.similarity import Preprocessing


def on_one_grid(
    images: tuple[WorkingImage, WorkingImage], initial: affine.AffineCoefficients, margin: float
) -> tuple[np.ndarray, np.ndarray, affine.AffineCoefficients]:
    """The overlap of both images under `initial`, radar as its logarithm, and the map to the reference."""
    reference, template = images
    window = clipped(window_around(affine.apply(initial, lattice(template.shape, 2)), margin), reference.shape)
    step, to_reference = max(window_shape(window)), affine.translation(*window_origin(window))
    nodes = affine.apply(affine.compose(affine.invert(initial), to_reference), mesh(*[np.array([0, step])] * 2) + 0.5)
    drawn = (
        read_window(reference.pixels, window),
        warp(template.pixels[:, :], nodes, step, window_shape(window), "cubic6"),
    )
    own, other = (
        Preprocessing.of(image.kind, image.level).pointwise(pixels) for image, pixels in zip(images, drawn, strict=True)
    )
    return own, other, to_reference
