"""Whether the ground repeats itself so exactly that another shift fits as well as a given one."""

import numpy as np
from scipy import fft

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.stages.coarse.constants import WIDE
from rae_core.stages.coarse.wide.climb import overlap_cells
from rae_core.stages.coarse.wide.orientations import Orientations, cell_map


def repeats(
    images: tuple[Orientations, Orientations], transform: affine.Map, expected: np.ndarray, shift: float
) -> bool:
    """Other shifts count if they leave the template's centre within `shift` pixels of `expected`.

    At such a shift the template must correlate with the reference nearly as well, and so must the reference
    with itself: ground that moved also gives a second peak, but does not repeat. Nothing is whitened here,
    since that would favour the shift at which the frames of two periodic images coincide.
    """
    reference, template = images
    cells = min(WIDE.climb_cells[-1], min(image.side / image.spacing for image in images) / 2)
    origin, cell, shape = overlap_cells(images, transform, cells)
    width = cell / affine.pixel_size(affine.linear_part(transform))
    (own,) = reference.draw(cell_map(affine.IDENTITY, origin, cell)[None], cell, shape)
    (other,) = template.draw(cell_map(affine.invert(transform), origin, cell)[None], width, shape)
    cross, itself = _correlations(own, other), _correlations(own, own)
    lags = mesh(*(fft.fftfreq(side, 1 / side) for side in cross.shape[::-1]))
    distance = np.linalg.norm(lags, axis=-1)
    allowed = np.linalg.norm(affine.apply(transform, template.centre) + lags * cell - expected, axis=-1) <= shift
    near = distance <= WIDE.same_peak * cells
    return bool(np.minimum(cross, itself)[allowed & ~near].max(initial=0) > WIDE.repeated * cross[near].max())


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The normalised correlation at every lag, in the FFT's order; zero where under a third overlaps."""
    shape = [fft.next_fast_len(2 * side) for side in first.shape]

    def summed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return fft.ifft2(fft.fft2(a, shape) * fft.fft2(b, shape).conj()).real

    valid = [(each != 0).astype(np.float32) for each in (first, second)]
    energy, count = summed(abs(first) ** 2, valid[1]) * summed(valid[0], abs(second) ** 2), summed(*valid)
    return np.where(count > count.max() / 3, summed(first, second) / np.sqrt(np.maximum(energy, 1e-12)), 0)
