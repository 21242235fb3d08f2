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
from rae_core.util.jit import kernel

_BASIS = np.kron(dct_matrix(NOISE.block), dct_matrix(NOISE.block))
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
    level = blocks.mean(axis=1, dtype=float)
    centred = blocks - level.astype(np.float32)[:, None]
    # Speckle grows so fast with brightness that even one group needs levelling.
    unit = np.maximum(level, 1e-3 * abs(image.level)) ** 2 if image.kind == "sar" else np.ones(len(level))

    # Ranking on coefficients that the fit leaves out keeps the choice from favouring quiet noise.
    low = _RINGS < 0
    roughness = np.square(centred @ _BASIS[low].T.astype(np.float32), dtype=float) @ _RADIUS[low] ** 2 / unit
    count = 1 if image.kind == "dem" else max(1, min(NOISE.intensity_groups, len(blocks) // (5 * NOISE.fewest_flat)))
    groups = [
        group[np.argsort(roughness[group])[: max(NOISE.fewest_flat, round(NOISE.flat_share * len(group)))]]
        for group in np.array_split(np.argsort(level), count)
    ]
    powers = ((centred[group] @ _BASIS.T) ** 2 / unit[group, None] for group in groups)
    spectra = np.array([ring_means(power.mean(axis=0), _RINGS) for power in powers])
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
    corners = centres[spread_order(centres, image.covers(centres), seed)[: NOISE.patches]] - side // 2
    patches = [image.pixels[top : top + side, left : left + side] for left, top in corners.astype(int).tolist()]
    stride, window = NOISE.block // 2, (NOISE.block, NOISE.block)
    blocks = sliding_window_view(np.reshape(patches, (-1, side, side)), window, (1, 2))[:, ::stride, ::stride]
    pixels = np.moveaxis(blocks, (3, 4), (0, 1)).reshape(NOISE.block**2, -1)  # NumPy is slow along a short axis
    highest = pixels.max(axis=0)
    unsaturated = np.sum(pixels == highest, axis=0, dtype=np.uint8) < NOISE.block**2 * 3 // 4
    return pixels.compress(np.isfinite(highest) & unsaturated, axis=1).T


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
    _fit_amounts(amounts[..., 0], _shapes(kind), observed, counts)
    expected = np.sum(amounts * shapes, axis=-2)
    deviance = np.sum(counts * (np.log(expected) + observed / expected), axis=-1)  # (widths, Hursts, groups)
    width = int(deviance.min(axis=1).sum(axis=1).argmin())
    return amounts[width, deviance[width].argmin(axis=0), np.arange(len(spectra)), 1, 0], float(NOISE.widths[width])


@kernel
def _fit_amounts(amounts: np.ndarray, shapes: np.ndarray, observed: np.ndarray, counts: np.ndarray) -> None:
    """Refine the `amounts` (widths, Hursts, groups, 2) of texture and noise in place.

    The multiplicative update of Whittle's likelihood keeps both positive.
    """
    for _ in range(200):
        for width, hurst, group in np.ndindex(amounts.shape[:3]):
            texture_seen = texture_due = noise_seen = noise_due = 0.0
            for ring in range(len(counts)):
                texture, noise = shapes[width, hurst, 0, ring], shapes[width, hurst, 1, ring]
                inverse = 1 / (amounts[width, hurst, group, 0] * texture + amounts[width, hurst, group, 1] * noise)
                weight, ratio = counts[ring] * inverse, observed[group, ring] * inverse
                texture_seen, texture_due = texture_seen + weight * texture * ratio, texture_due + weight * texture
                noise_seen, noise_due = noise_seen + weight * noise * ratio, noise_due + weight * noise
            amounts[width, hurst, group, 0] *= texture_seen / texture_due
            amounts[width, hurst, group, 1] *= noise_seen / noise_due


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
