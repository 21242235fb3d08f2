"""Blind estimate of an image's noise: fBm texture plus noise, fitted to the DCT of its flattest blocks."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rae_core.geometry.sampling import spread_order, tiling
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.noise import NoiseFit, NoiseModel
from rae_core.imaging.spectra import dct_matrix, noise_dct_power, ring_means
from rae_core.settings import Modality
from rae_core.stages.noise.constants import NOISE

_RADIUS = np.hypot(*np.indices((NOISE.block, NOISE.block))).ravel()
_RINGS = (
    np.unique(np.where(NOISE.low_frequency > _RADIUS, 0, np.minimum(_RADIUS, 9) // 0.6), return_inverse=True)[1] - 1
)


def estimate_noise(image: WorkingImage, seed: int = 0) -> NoiseFit:
    """σ_a and σ_P for optical, σ_a and σ_μ for radar, σ_a for elevation; and σ_c in pixels (paper, section 4.1).

    Blocks are grouped by intensity I. In each group, Whittle's likelihood splits the DCT power of the flattest
    ones into texture and noise. The noise variances are then regressed on σ_a² + σ_P²·I + σ_μ²·I².
    """
    blocks = _blocks(image, seed)
    if not len(blocks):
        return NoiseFit(NoiseModel(sigma_a=1e-3 * abs(image.level) or 1e-6), estimated=True)
    level = blocks.mean(axis=1)
    power = (blocks @ np.kron(dct_matrix(NOISE.block), dct_matrix(NOISE.block)).T) ** 2
    if image.kind == "sar":  # speckle grows so fast with brightness that even one group needs levelling
        power /= np.maximum(level, 1e-3 * abs(image.level))[:, None] ** 2

    # Ranking on coefficients that the fit leaves out keeps the choice from favouring quiet noise.
    roughness = power @ (_RADIUS**2 * (_RINGS < 0))
    count = 1 if image.kind == "dem" else max(1, min(NOISE.intensity_groups, len(blocks) // (5 * NOISE.fewest_flat)))
    groups = [
        group[np.argsort(roughness[group])[: max(NOISE.fewest_flat, round(NOISE.flat_share * len(group)))]]
        for group in np.array_split(np.argsort(level), count)
    ]
    spectra = np.array([ring_means(power[group].mean(axis=0), _RINGS) for group in groups])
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


def _blocks(image: WorkingImage, seed: int) -> np.ndarray:
    """(n, size²): whole, varying blocks from patches all over the image."""
    side = min(NOISE.patch_side, min(image.shape) // NOISE.block * NOISE.block)
    centres = tiling(image.shape, side)
    blocks = []
    for left, top in (centres[spread_order(centres, image.covers(centres), seed)[: NOISE.patches]] - side // 2).astype(
        int
    ):
        patch = np.asarray(image.pixels[top : top + side, left : left + side], float)
        blocks.append(sliding_window_view(patch, (NOISE.block, NOISE.block))[:: NOISE.block // 2, :: NOISE.block // 2])
    stack = np.reshape(blocks, (-1, NOISE.block**2))
    highest = stack.max(axis=1, keepdims=True)
    unsaturated = np.sum(stack == highest, axis=1) < NOISE.block**2 * 3 // 4
    return stack[np.isfinite(highest[:, 0]) & unsaturated]


@functools.cache
def _shapes(kind: Modality) -> np.ndarray:
    """(widths, Hursts, 2, rings): the spectra of texture and of noise."""
    hursts = NOISE.dem_hursts if kind == "dem" else NOISE.image_hursts
    widest = NOISE.widest_optical if kind == "optical" else max(NOISE.widths)
    textures = [
        ring_means(np.maximum(_RADIUS / NOISE.low_frequency, 1) ** (-2 * hurst - 2), _RINGS) for hurst in hursts
    ]
    noises = [ring_means(noise_dct_power(NOISE.block, width), _RINGS) for width in NOISE.widths if width <= widest]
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
    return amounts[width, deviance[width].argmin(axis=0), np.arange(len(spectra)), 1, 0], float(NOISE.widths[width])


def _regress(x: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """The non-negative (constant, factor) with the least absolute log error.

    Such a robust line passes through two of the points, or through one if a term is zero.
    """
    measured = variances >= 1e-12 * variances.max()  # a clipped or noiseless group has no place on a log scale
    variances, x = np.maximum(variances[measured], 1e-100), np.maximum(x[measured], 1e-100)
    lines = [(variance, 0.0) for variance in variances] + [(0.0, v / u) for u, v in zip(x, variances, strict=True)]
    for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
        factor = (variances[j] - variances[i]) / (x[j] - x[i]) if x[j] != x[i] else -1.0
        if factor > 0 and variances[i] > factor * x[i]:
            lines.append((variances[i] - factor * x[i], factor))
    constant, factor = min(lines, key=lambda line: np.abs(np.log((line[0] + line[1] * x) / variances)).sum())
    return float(constant), float(factor)
