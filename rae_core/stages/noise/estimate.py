"""Blind estimate of an image's noise: fBm texture plus noise, fitted to the DCT of its flattest blocks."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rae_core.geometry.sampling import spread_order, tiling
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.noise import NoiseFit, NoiseModel
from rae_core.imaging.spectra import dct_matrix, noise_dct_power
from rae_core.settings import Modality

_BLOCK = 8  # small enough to fit between the edges of fields
_PATCHES, _PATCH = 100, 64
_LOW = 3.1  # coefficients nearer than this to the constant rank the blocks; the rest are fitted
_WIDTHS = (0.0, 0.4, 0.45, 0.5, 0.57, 0.65, 0.75, 0.85, 1.0, 1.1, 1.2, 1.35, 1.5, 1.7, 2.0)
# Optics blur the scene but hardly the noise, so a wide bump in their spectrum is texture.
_WIDEST = {"optical": 0.75, "sar": 2.0, "dem": 2.0}
# fBm falls as frequency to the power 2H + 2; gridded terrain is smoother than any H.
_HURSTS = {"optical": (0.2, 0.5, 0.9), "sar": (0.2, 0.5, 0.9), "dem": (0.5, 1.0, 1.5)}
_INTENSITY_GROUPS = 6
_FLAT_SHARE, _FEWEST_FLAT = 0.04, 30
_RADIUS = np.hypot(*np.indices((_BLOCK, _BLOCK))).ravel()
_RINGS = np.unique(np.where(_RADIUS < _LOW, 0, np.minimum(_RADIUS, 9) // 0.6), return_inverse=True)[1] - 1


def estimate_noise(image: WorkingImage) -> NoiseFit:
    """σ_a and σ_P for optical, σ_a and σ_μ for radar, σ_a for elevation; and σ_c."""
    blocks = _blocks(image)
    if not len(blocks):
        return NoiseFit(NoiseModel(sigma_a=1e-3 * abs(image.level) or 1e-6), estimated=True)
    level = blocks.mean(axis=1)
    power = (blocks @ np.kron(dct_matrix(_BLOCK), dct_matrix(_BLOCK)).T) ** 2
    if image.kind == "sar":  # speckle grows so fast with brightness that even one group needs levelling
        power /= np.maximum(level, 1e-3 * abs(image.level))[:, None] ** 2

    # Ranking on coefficients that the fit leaves out keeps the choice from favouring quiet noise.
    roughness = power @ (_RADIUS**2 * (_RINGS < 0))
    count = 1 if image.kind == "dem" else max(1, min(_INTENSITY_GROUPS, len(blocks) // (5 * _FEWEST_FLAT)))
    groups = [
        group[np.argsort(roughness[group])[: max(_FEWEST_FLAT, round(_FLAT_SHARE * len(group)))]]
        for group in np.array_split(np.argsort(level), count)
    ]
    spectra = np.array([_ring_means(power[group].mean(axis=0)) for group in groups])
    variances, width = _separate(spectra, image.kind)
    levels = np.array([level[group].mean() for group in groups])
    if image.kind == "dem":
        model = NoiseModel(sigma_a=float(np.sqrt(variances[0])), sigma_c=width)
    elif image.kind == "sar":
        variances = variances * levels**2
        constant, factor = _regress(levels**2, variances)
        model = NoiseModel(sigma_a=constant**0.5, sigma_mu=factor**0.5, sigma_c=width)
    else:
        constant, factor = _regress(np.maximum(levels, 0), variances)
        model = NoiseModel(sigma_a=constant**0.5, sigma_p=factor**0.5, sigma_c=width)
    return NoiseFit(model, True, tuple(zip(levels.tolist(), variances.tolist(), strict=True)))


def _blocks(image: WorkingImage) -> np.ndarray:
    """(n, size²): whole, varying blocks from patches all over the image."""
    side = min(_PATCH, min(image.shape) // _BLOCK * _BLOCK)
    centres = tiling(image.shape, side)
    blocks = []
    for left, top in (centres[spread_order(centres, image.covers(centres), 0)[:_PATCHES]] - side // 2).astype(int):
        patch = np.asarray(image.pixels[top : top + side, left : left + side], float)
        blocks.append(sliding_window_view(patch, (_BLOCK, _BLOCK))[:: _BLOCK // 2, :: _BLOCK // 2])
    stack = np.reshape(blocks, (-1, _BLOCK**2))
    highest = stack.max(axis=1, keepdims=True)
    unsaturated = np.sum(stack == highest, axis=1) < _BLOCK**2 * 3 // 4
    return stack[np.isfinite(highest[:, 0]) & unsaturated]


def _ring_means(power: np.ndarray) -> np.ndarray:
    fitted = _RINGS >= 0
    return np.bincount(_RINGS[fitted], power.ravel()[fitted]) / np.bincount(_RINGS[fitted])


@functools.cache
def _shapes(kind: Modality) -> np.ndarray:
    """(widths, Hursts, 2, rings): the spectra of texture and of noise."""
    textures = [_ring_means(np.maximum(_RADIUS / _LOW, 1) ** (-2 * hurst - 2)) for hurst in _HURSTS[kind]]
    noises = [_ring_means(noise_dct_power(_BLOCK, width)) for width in _WIDTHS if width <= _WIDEST[kind]]
    return np.array([[(texture, noise) for texture in textures] for noise in noises])


def _separate(spectra: np.ndarray, kind: Modality) -> tuple[np.ndarray, float]:
    """The noise variance in each group's spectrum (groups, rings), and the width that they share."""
    shapes, counts = _shapes(kind)[:, :, None], np.bincount(_RINGS[_RINGS >= 0])
    observed = np.maximum(spectra, 1e-9 * spectra.max() + 1e-300)
    amounts = np.mean(observed[:, None] / (shapes + 1e-12), axis=-1, keepdims=True).clip(max=observed.max()) / 2
    for _ in range(200):  # the multiplicative update of Whittle's likelihood keeps both amounts positive
        expected = np.sum(amounts * shapes, axis=-2, keepdims=True)
        weighted = counts * shapes / expected
        amounts *= np.sum(weighted * observed[:, None] / expected, -1, keepdims=True) / weighted.sum(-1, keepdims=True)
    expected = np.sum(amounts * shapes, axis=-2)
    deviance = np.sum(counts * (np.log(expected) + observed / expected), axis=-1)  # (widths, Hursts, groups)
    width = int(deviance.min(axis=1).sum(axis=1).argmin())
    return amounts[width, deviance[width].argmin(axis=0), np.arange(len(spectra)), 1, 0], float(_WIDTHS[width])


def _regress(x: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """The non-negative (constant, factor) with the least absolute log error.

    Such a robust line passes through two of the points, or through one if a term is zero.
    """
    variances, x = np.maximum(variances, 1e-300), np.maximum(x, 1e-300)
    lines = [(variance, 0.0) for variance in variances] + [(0.0, v / u) for u, v in zip(x, variances, strict=True)]
    for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
        factor = (variances[j] - variances[i]) / (x[j] - x[i]) if x[j] != x[i] else -1.0
        if factor > 0 and variances[i] > factor * x[i]:
            lines.append((variances[i] - factor * x[i], factor))
    constant, factor = min(lines, key=lambda line: np.abs(np.log((line[0] + line[1] * x) / variances)).sum())
    return float(constant), float(factor)
