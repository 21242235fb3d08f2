"""Telling optical, radar and elevation data apart by a sample of their pixels."""

import warnings

import numpy as np

from rae_core.settings import Modality


def guess_modality(patches: np.ndarray) -> Modality:
    """From patches (n, size, size) with NaN for invalid pixels.

    Heights keep diverging with distance, and do so without edges. Speckle is a strong relative grain that
    even the smoothest patches have. Anything else, a flat DEM included, passes for optical.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # some patches are empty
        near, middle, far = (np.nanmean(np.abs(_steps(patches, lag)), axis=1) for lag in (4, 16, 32))
        steps = _steps(patches, 2)
        evenness = np.nanmean(np.abs(steps), axis=1) / np.sqrt(np.nanmean(steps**2, axis=1))  # Gaussian: 0.8
        if np.nanmedian(middle / near) > 2.1 and np.nanmedian(far / middle) > 1.3 and np.nanmedian(evenness) > 0.62:
            return "dem"
        amplitude = to_amplitude(patches) if in_decibels(patches) else patches
        logarithm = np.log(np.where(amplitude > 0, amplitude, np.nan))
        grain, broad = (np.nanmedian(np.abs(_steps(logarithm, lag)), axis=1) for lag in (2, 16))
        smoothest, roughest = np.nanquantile(grain, [0.15, 0.85])
        speckled = smoothest > max(0.11, 0.42 * roughest) and np.nanmedian(broad / grain) < 1.9
    return "sar" if speckled else "optical"


def in_decibels(patches: np.ndarray) -> bool:
    """Amplitude and power are hardly ever negative."""
    values = patches[np.isfinite(patches)]
    if not len(values):
        return False
    low, high = np.quantile(values, [0.1, 0.99])
    return bool(-80 < low < -1 and high < 60)


def to_amplitude(decibels: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(decibels, 200) * np.float32(np.log(10) / 20))


def _steps(patches: np.ndarray, lag: int) -> np.ndarray:
    """(n, many): each patch's differences at a lag, along both axes."""
    down, across = patches[:, lag:] - patches[:, :-lag], patches[:, :, lag:] - patches[:, :, :-lag]
    return np.hstack([down.reshape(len(patches), -1), across.reshape(len(patches), -1)]).astype(float)
