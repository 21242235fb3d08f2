"""What unlike images of one ground still share: the directions of edges and ridges, and where edges are strong."""

import numpy as np

from rae_core.imaging.filters import convolved, gaussian, local_mean
from rae_core.util.robust import quantile

_WHOLE = 0.95  # of a filter's weight, which must lie on valid pixels. An edge of no data would look like ground's


def cues(pixels: np.ndarray, width: float) -> np.ndarray:
    """(3, rows, cols) of an image that is smoothed by a Gaussian of `width` pixels; NaN where invalid.

    The first two are the real and the imaginary part of a doubled direction, which a flip of contrast leaves
    unchanged. It is g² / (|g|² + ε²) for the complex gradient g, plus the like of the Hessian, since a road that has
    two edges in one image may be a single line in the other. The third is ln(|g|² + ε²). Each ε is a median.
    """
    valid, taps = np.isfinite(pixels), gaussian(width)
    if min(pixels.shape) < 2 or not valid.any():
        return np.full((3, *pixels.shape), np.nan, np.float32)
    centred = np.where(valid, pixels - pixels[valid][::7].mean(), np.float32(0))  # float32 sums need small values
    weight = convolved(valid.astype(np.float32), taps)
    smooth = convolved(centred, taps) / np.where(weight > _WHOLE, weight, np.float32(np.nan))

    y, x = np.gradient(smooth)
    (xy, xx), yy = np.gradient(x), np.gradient(y, axis=0)
    edges = _softened(x * x + y * y)
    laplacian, stretch, shear = xx + yy, xx - yy, 2 * xy
    ridges = 2 * laplacian / _softened(laplacian**2 + stretch**2 + shear**2)
    real = (x * x - y * y) / edges + stretch * ridges
    imaginary = 2 * x * y / edges + shear * ridges
    return np.array([real, imaginary, np.log(edges) + 0 * real])


def _softened(energy: np.ndarray) -> np.ndarray:
    """Plus its median, so that faint ground stays faint."""
    sample = energy[::3, ::3]
    sample = sample[sample > 0]
    return energy + np.float32(quantile(sample, 0.5) if sample.size else 1)


def high_passed(planes: np.ndarray, valid: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Planes (n, rows, cols) less their local mean under the `taps`; zero where they are not `valid` (rows, cols)."""
    planes = np.where(valid, planes, np.float32(0))
    return (planes - local_mean(planes, valid.astype(np.float32), taps)) * valid


def equalised(planes: np.ndarray, valid: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Planes (n, rows, cols) over the root of their local plus their typical energy, so of about unit size.

    This keeps the few strong edges of a cloud or a coast from drowning the rest.
    """
    energy = np.sum(planes**2, axis=0)
    typical = np.float32((np.sqrt(energy).sum() / max(valid.sum(), 1)) ** 2 + 1e-12)
    return planes / np.sqrt(convolved(energy, taps) + typical)
