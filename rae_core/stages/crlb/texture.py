"""Maximum-likelihood fBm parameters of aligned pairs of fragments."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rae_core.imaging.spectra import dct_frequencies, dct_matrix, fbm_spectra, noise_dct_power, ring_means
from rae_core.model.correspondences import Texture
from rae_core.stages.crlb.constants import CRLB
from rae_core.util.jit import kernel, subroutine
from rae_core.util.lanes import WIDE, load_first, multiply_add, spread_wide, store_first

HURST_TABLE = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class PairNoise:
    """Noise variance (n, 2) in each reference and template fragment, and the two widths σ_c."""

    variance: np.ndarray
    widths: tuple[float, float]


def fit_texture(fragments: np.ndarray, noise: PairNoise) -> Texture:
    """Fit `fragments` (n, 2, size, size), reference first, which must have no invalid pixel.

    Each pair of DCT coefficients is taken as an independent bivariate Gaussian with variances σ²·S + N
    and covariance k·σ_R·σ_T·S. Coefficients of like frequency are pooled in rings.
    """
    size = fragments.shape[-1]
    rings, counts, spectra = _rings(size)
    noise_power = np.array([ring_means(noise_dct_power(size, width), rings) for width in noise.widths])
    moments = (
        _ring_moments(np.ascontiguousarray(fragments, np.float32), _basis(size), rings, len(counts)) / counts[:, None]
    )
    return Texture(*_fit(moments, counts, spectra, noise_power, noise.variance.astype(float), HURST_TABLE))


@functools.cache
def _basis(size: int) -> np.ndarray:
    return dct_matrix(size).astype(np.float32)


@functools.cache
def _rings(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ring of each coefficient (−1 for the constant), their counts, and S by (Hurst, ring)."""
    radius = np.hypot(*np.indices((size, size)))
    steps = np.floor(CRLB.rings_per_e_fold * np.log(np.maximum(radius, 0.5)))
    rings = np.unique(steps, return_inverse=True)[1].reshape(size, size) - 1
    spectra = [ring_means(fbm_spectra(dct_frequencies(size), hurst)[1], rings) for hurst in HURST_TABLE]
    return rings, np.bincount(rings.ravel()[1:]).astype(float), np.array(spectra)


@subroutine
def _multiply(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    size = len(left)
    for i in range(size):
        for j in range(0, size, WIDE):
            sums = spread_wide(0.0)
            for k in range(size):
                sums = multiply_add(left[i, k], load_first(right, k * size + j, size - j), sums)
            store_first(out, i * size + j, sums, size - j)


@kernel
def _ring_moments(fragments: np.ndarray, basis: np.ndarray, rings: np.ndarray, count: int) -> np.ndarray:
    """(n, count, 3): each ring's sum of R², T² and R·T."""
    size, transposed = len(basis), basis.T.copy()
    moments = np.zeros((len(fragments), count, 3))
    half, dct = np.empty((size, size), np.float32), np.empty((2, size, size), np.float32)
    for n in range(len(fragments)):
        for image in range(2):
            level = fragments[n, image, size // 2, size // 2]
            for i in range(size):
                for j in range(size):
                    dct[image, i, j] = fragments[n, image, i, j] - level
            _multiply(basis, dct[image], half)
            _multiply(half, transposed, dct[image])
        for i in range(size):
            for j in range(int(i == 0), size):
                ring, r, t = rings[i, j], float(dct[0, i, j]), float(dct[1, i, j])
                moments[n, ring, 0] += r * r
                moments[n, ring, 1] += t * t
                moments[n, ring, 2] += r * t
    return moments


@subroutine
def _amplitudes(
    moments: np.ndarray, counts: np.ndarray, spectrum: np.ndarray, noise: np.ndarray
) -> tuple[float, float, float, float]:
    """(σ_R², σ_T², k·σ_R·σ_T, deviance) at one Hurst exponent, by Fisher scoring."""
    a = b = c = total = 0.0
    for ring in range(len(counts)):
        total += counts[ring]
    for ring in range(len(counts)):
        share = counts[ring] / total / spectrum[ring]
        a, b, c = a + share * moments[ring, 0], b + share * moments[ring, 1], c + share * moments[ring, 2]
    for _ in range(6):
        aa = ab = ac = bb = bc = cc = by_a = by_b = by_c = 0.0
        for ring in range(len(counts)):
            s = spectrum[ring]
            rr, tt, rt = a * s + noise[0, ring], b * s + noise[1, ring], c * s
            inverse = 1 / (rr * tt - rt * rt)
            p, q, r = tt * inverse, rr * inverse, -rt * inverse
            e, f, g = moments[ring, 0] - rr, moments[ring, 1] - tt, moments[ring, 2] - rt
            w = counts[ring] * s
            by_a += w * (p * p * e + r * r * f + 2 * p * r * g)
            by_b += w * (r * r * e + q * q * f + 2 * q * r * g)
            by_c += w * 2 * (p * r * e + q * r * f + (p * q + r * r) * g)
            w *= s
            aa, ab, ac = aa + w * p * p, ab + w * r * r, ac + w * 2 * p * r
            bb, bc, cc = bb + w * q * q, bc + w * 2 * q * r, cc + w * 2 * (p * q + r * r)
        bb, bc, by_b = bb - ab * ab / aa, bc - ab * ac / aa, by_b - ab * by_a / aa
        step_c = (by_c - ac * by_a / aa - bc * by_b / bb) / (cc - ac * ac / aa - bc * bc / bb)
        step_b = (by_b - bc * step_c) / bb
        step_a = (by_a - ab * step_b - ac * step_c) / aa
        if not math.isfinite(step_a + step_b + step_c):
            break
        a, b = max(a + step_a, a / 10), max(b + step_b, b / 10)
        limit = CRLB.max_correlation * math.sqrt(a * b)
        c = min(max(c + step_c, -limit), limit)
        if abs(step_a) < 0.01 * a and abs(step_b) < 0.01 * b and abs(step_c) < 0.01 * limit:
            break
    deviance = 0.0
    for ring in range(len(counts)):
        s = spectrum[ring]
        rr, tt, rt = a * s + noise[0, ring], b * s + noise[1, ring], c * s
        determinant = rr * tt - rt * rt
        trace = tt * moments[ring, 0] + rr * moments[ring, 1] - 2 * rt * moments[ring, 2]
        deviance += counts[ring] * (math.log(determinant) + trace / determinant)
    return a, b, c, deviance


@kernel
def _fit(
    moments: np.ndarray,
    counts: np.ndarray,
    spectra: np.ndarray,
    noise_power: np.ndarray,
    variance: np.ndarray,
    hursts: np.ndarray,
) -> np.ndarray:
    """(4, n). The exponent is found by halving steps through the table."""
    fitted = np.zeros((4, len(moments)))
    noise = np.empty_like(noise_power)
    for n in range(len(moments)):
        for image in range(2):
            for ring in range(len(counts)):
                noise[image, ring] = variance[n, image] * noise_power[image, ring]
        index = len(hursts) // 2
        best = _amplitudes(moments[n], counts, spectra[index], noise)
        for step in (5, 3, 1, 1):
            for other in (min(index + step, len(hursts) - 1), max(index - step, 0)):
                trial = _amplitudes(moments[n], counts, spectra[other], noise)
                if trial[3] < best[3]:
                    best, index = trial, other
                    break
        a, b, c, _ = best
        fitted[0, n], fitted[1, n], fitted[3, n] = math.sqrt(a), math.sqrt(b), hursts[index]
        if a * b > 0:
            fitted[2, n] = min(max(c / math.sqrt(a * b), -CRLB.max_correlation), CRLB.max_correlation)
    return fitted
