"""What an image looks like: whether it shows cloud, or nothing but noise. This only words a refusal."""

import math

import numpy as np

from rae_core.imaging.image import WorkingImage, decimate, read_window
from rae_core.imaging.similarity import Preprocessing
from rae_core.stages.coarse.constants import COARSE
from rae_core.util.robust import quantile

_BLOCK = 4  # pixels a side that make one sample


def patches_of(image: WorkingImage) -> np.ndarray:
    """(n, rows, cols): some patches from all over an image, as means of 4 × 4 pixels."""
    preprocessing = Preprocessing.of(image.kind, image.level)
    return np.array([decimate(preprocessing.pointwise(each), _BLOCK) for each in _windows(image, COARSE.patches)])


def _windows(image: WorkingImage, count: int) -> list[np.ndarray]:
    """The pixels of `count`² patches that span the image."""
    side = COARSE.patch_side
    tops, lefts = (np.linspace(0, max(n - side, 0), count).astype(int).tolist() for n in image.shape)
    windows = [(slice(top, top + side), slice(left, left + side)) for top in tops for left in lefts]
    return [read_window(image.pixels, window) for window in windows]


def is_veiled(image: WorkingImage, clear: WorkingImage) -> bool:
    """Whether an image looks overcast beside another of the same place.

    Cloud raises the darker ground by more than it raises the strongest edges. Other units would raise both alike.
    """
    (level, edges), (clear_level, clear_edges) = _level_and_edges(image), _level_and_edges(clear)
    if not (clear_level > 0 and clear_edges > 0):
        return False
    gain = max(edges / clear_edges, 1.0)
    return gain < COARSE.veil_edges and level > COARSE.veil_brightness * gain * clear_level


def _level_and_edges(image: WorkingImage) -> tuple[float, float]:
    """The lower quartile of the pixels, and the step between neighbours that 3 % of them exceed."""
    pixels = np.array(_windows(image, COARSE.patches // 2))
    steps = np.abs(np.diff(pixels))
    valid = np.isfinite(steps)
    if not valid.any():
        return math.nan, math.nan
    return quantile(pixels[..., 1:][valid], 0.25), quantile(steps[valid], 0.97)


def texture(patches: np.ndarray) -> float:
    """How differences grow with distance in the more textured patches. Under noise alone they do not, and it is 1."""
    patches = patches[np.isfinite(patches).mean(axis=(1, 2)) > 0.5]
    if not len(patches):
        return math.inf
    growth = _differences(patches, 4) / (_differences(patches, 1) + 1e-30)
    return float(np.quantile(growth, 0.75))


def _differences(patches: np.ndarray, lag: int) -> np.ndarray:
    """(n,): each patch's mean squared difference between samples `lag` apart."""
    down = patches[:, lag:, lag:] - patches[:, :-lag, lag:]
    across = patches[:, lag:, lag:] - patches[:, lag:, :-lag]
    squares = np.ma.masked_invalid(down**2 + across**2)
    return np.ma.filled(squares.mean(axis=(1, 2)), 0.0)


def cloudy_share(patches: np.ndarray) -> float:
    """The share of the brighter half of the range, if for its brightness that is much smoother than the rest."""
    level, step = patches[:, :, 1:].ravel(), np.abs(np.diff(patches)).ravel()
    rim = level[np.isfinite(level) & np.isnan(step)]
    level, step = level[np.isfinite(step)], step[np.isfinite(step)]
    if not len(level):
        return 0.0
    # Saturated cloud has been left out as fill. It is known by its bright rim.
    if len(rim) and np.median(rim) > COARSE.cloud_brightness * np.median(level) > 0:
        return float(np.isnan(patches).mean())
    darkest, brightest = np.quantile(level, [0.001, 0.95])
    if not 0 <= darkest < brightest:
        return 0.0
    bright = level > (darkest + brightest) / 2
    white, white_step = np.median(level[bright]), np.median(step[bright])
    dark, dark_step = np.median(level[~bright]), np.median(step[~bright])
    smooth = white_step * dark < COARSE.cloud_smoothness * dark_step * white
    return float(bright.mean()) if smooth and white > COARSE.cloud_brightness * dark else 0.0
