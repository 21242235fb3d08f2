"""Power spectra of fractional Brownian texture and of correlated noise, at DCT frequencies."""

import functools
import math

import numpy as np

from rae_core.imaging.noise import correlation

_ALIASES = 3


@functools.cache
def dct_matrix(size: int) -> np.ndarray:
    """The orthonormal DCT-II: `D @ patch @ D.T` transforms a (size, size) patch."""
    index = np.arange(size)
    basis = np.cos(np.pi * np.outer(index, index + 0.5) / size) * math.sqrt(2 / size)
    basis[0] /= math.sqrt(2)
    return basis


def dct_frequencies(size: int) -> np.ndarray:
    """Radians per pixel of each DCT coefficient along one axis."""
    return np.pi * np.arange(size) / size


def fbm_spectra(frequencies: np.ndarray, hurst: float) -> tuple[np.ndarray, np.ndarray]:
    """(S0, S) of unit fBm on the square grid of `frequencies` (n,): continuous, and sampled with aliases.

    Both are (n, n), and infinite at frequency zero.
    """
    constant = math.pi * hurst * 2 ** (2 * hurst + 1) * math.gamma(1 + hurst) / math.gamma(1 - hurst)
    squares = (frequencies + 2 * np.pi * np.arange(-_ALIASES, _ALIASES + 1)[:, None]) ** 2
    with np.errstate(divide="ignore"):
        terms = constant * (squares[:, None, :, None] + squares[None, :, None, :]) ** (-hurst - 1)
    # The remaining aliases, as an integral outside a disc with the area of those summed.
    radius = 2 * np.pi * (2 * _ALIASES + 1) / math.sqrt(math.pi)
    tail = constant * radius ** (-2 * hurst) / (4 * math.pi * hurst)
    return terms[_ALIASES, _ALIASES], terms.sum(axis=(0, 1)) + tail


def noise_spectrum(frequencies: np.ndarray, width: float) -> np.ndarray:
    """(n, n) spectrum of unit-variance noise of correlation width σ_c; all ones where it is white."""
    reach = math.ceil(7 * width)
    lags = np.arange(-reach, reach + 1)
    along = np.maximum(np.cos(np.outer(frequencies, lags)) @ correlation(lags, width), 0)
    return np.outer(along, along)


def noise_dct_power(size: int, width: float) -> np.ndarray:
    """(size, size) exact variance of each DCT coefficient of that noise, leakage included."""
    index, basis = np.arange(size), dct_matrix(size)
    along = np.einsum("ij,jk,ik->i", basis, correlation(index[:, None] - index, width), basis)
    return np.outer(along, along)


def ring_means(power: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """The mean of a spectrum over each ring. `rings` numbers its coefficients; a negative one is left out."""
    pooled = rings.ravel() >= 0
    numbers = rings.ravel()[pooled]
    return np.bincount(numbers, power.ravel()[pooled]) / np.bincount(numbers)
