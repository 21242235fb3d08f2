"""Where fragments go, and in which order they are taken."""

import math

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.sampling import spread_order, tiling
from rae_core.imaging.image import WorkingImage
from rae_core.model.polynomial_model import PolynomialModel


def overlapping_centres(
    images: tuple[WorkingImage, WorkingImage], model: PolynomialModel, size: int, wanted: int, seed: int
) -> np.ndarray:
    """Up to `wanted` centres on the reference, where both images have data under `model`.

    Tiling the reference makes a result independent of how the template was cropped or stored.
    """
    reference, template = images
    to_template = affine.invert(model.tangent())

    def usable(centres: np.ndarray) -> np.ndarray:
        return reference.covers(centres) & template.covers(affine.apply(to_template, centres))

    # Tiling all of a large image would be slow, so only every few tiles are taken, if that leaves twice those wanted.
    thinning, plenty = 1, math.prod(reference.shape) / size**2 / wanted / 2
    if plenty >= 4:
        plenty *= usable(lattice(reference.shape, 100)).mean()
        thinning = max(min(math.floor(math.sqrt(plenty)), min(reference.shape) // size // 8), 1)
    centres = tiling(reference.shape, size, thinning)
    return centres[spread_order(centres, usable(centres), seed)[:wanted]]
