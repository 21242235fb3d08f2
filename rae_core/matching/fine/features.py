"""Features for matching in windows of a few pixels."""

import numpy as np

from rae_core.imaging.filters import gaussian, local_mean
from rae_core.imaging.sliding import zero_filled
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.fine.constants import FINE


def band_features(pixels: np.ndarray) -> np.ndarray:
    """(3, rows, cols): the band-passed image and its gradient, divided by their local energy; NaN where invalid."""
    valid, features = np.isfinite(pixels), np.full((3, *pixels.shape), np.nan, np.float32)
    rows, cols = np.flatnonzero(valid.any(axis=1)), np.flatnonzero(valid.any(axis=0))
    if min(len(rows), len(cols)) > 1:
        box = slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1)
        _fill_features(pixels[box], valid[box], features[:, *box])
    return features


def _fill_features(pixels: np.ndarray, valid: np.ndarray, out: np.ndarray) -> None:
    weight, sample = valid.astype(np.float32), np.flatnonzero(valid)[::23]
    level = pixels.flat[sample].mean()  # float32 sums need values near zero
    (centred,) = zero_filled((pixels - level)[None])
    sharp, blurred = (local_mean(centred, weight, gaussian(width)) for width in FINE.band)
    band = (sharp - blurred) * weight
    across, down = np.gradient(band, 1 / FINE.gradient_weight, axis=(1, 0))
    energy = local_mean(band * band + across * across + down * down, weight, gaussian(FINE.energy_width))
    energy += np.float32(CELLS.softening**2 * np.median(energy.flat[sample]) + 1e-30)
    scale = np.divide(1, np.sqrt(energy), out=np.full_like(energy, np.nan), where=valid)
    for layer, values in zip(out, (band, across, down), strict=True):
        np.multiply(values, scale, out=layer)
