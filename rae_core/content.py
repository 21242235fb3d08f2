"""What a band holds, judged from a sample of its pixels."""

import warnings

import numpy as np

from rae_core.sensing import Kind


def guess_kind(patches: np.ndarray) -> Kind:
    """From patches (n, size, size) with NaN for invalid pixels.

    Terrain stays smooth over many pixels. Speckle is rough from one pixel to the next, and everywhere.
    """
    near, middle, far = (_differences(patches, lag) for lag in (1, 4, 16))
    textured = (near > 0) & (far > 0)
    if not textured.any():
        return "optical"
    if np.median(far[textured] / middle[textured]) > 1.9 and np.median(middle[textured] / near[textured]) > 2.5:
        return "dem"
    amplitude = to_amplitude(patches) if in_decibels(patches) else patches
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithm = np.log(np.where(amplitude > 0, amplitude, np.nan))
    grain, broad = _differences(logarithm, 2), _differences(logarithm, 16)
    usable = (grain > 0) & (broad > 0)
    speckled = usable.any() and np.quantile(grain[usable], 0.2) > 0.1 and np.median(broad[usable] / grain[usable]) < 1.7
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


def _differences(patches: np.ndarray, lag: int) -> np.ndarray:
    """(n,): each patch's mean absolute difference at a lag, along both axes; NaN for an empty one."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        down = np.nanmean(np.abs(patches[:, lag:] - patches[:, :-lag]), axis=(1, 2))
        return down + np.nanmean(np.abs(patches[:, :, lag:] - patches[:, :, :-lag]), axis=(1, 2))
