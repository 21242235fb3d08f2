"""The bound from the coherence of the two fragments' spectra."""

import functools

import numpy as np

from rae_core.imaging.spectra import fbm_spectra, noise_spectrum
from rae_core.model.correspondences import Texture
from rae_core.stages.crlb.texture import PairNoise

# Midpoints of one quadrant; the integrand is even in both frequencies and smooth.
_FREQUENCIES = np.pi * (np.arange(10) + 0.5) / 10


def spectral_bound(texture: Texture, noise: PairNoise, size: int) -> np.ndarray:
    """σ_LB (n,) in pixels, for fragments of `size`²; infinite without correlated texture.

    Fisher_d = (size − 1)² · mean over ω of ω·ωᵀ · γ² / (1 − γ²), with γ² the squared coherence.
    """
    hursts, which = np.unique(texture.hurst, return_inverse=True)
    tables = np.array([_spectra(hurst) for hurst in hursts.tolist()]).reshape(len(hursts), 2, -1)
    continuous, sampled = tables[which, 0], tables[which, 1]
    amplitudes = texture.sigma_reference, texture.sigma_template
    power = np.ones_like(sampled)
    for amplitude, variance, width in zip(amplitudes, noise.variance.T, noise.widths, strict=True):
        noise_power = variance[:, None] * noise_spectrum(_FREQUENCIES, width).ravel()
        power *= amplitude[:, None] ** 2 * sampled + noise_power
    shared = ((texture.correlation * amplitudes[0] * amplitudes[1])[:, None] * continuous) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = shared / (power - shared)
        fisher = (size - 1) ** 2 * np.mean(np.repeat(_FREQUENCIES**2, len(_FREQUENCIES)) * odds, axis=1)
        return np.where(fisher > 0, fisher**-0.5, np.inf)


@functools.lru_cache(maxsize=64)
def _spectra(hurst: float) -> np.ndarray:
    return np.array(fbm_spectra(_FREQUENCIES, hurst))
