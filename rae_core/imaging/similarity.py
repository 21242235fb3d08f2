"""The similarity measure of a pair: the preprocessing of each image, and the features that are correlated."""

import functools
import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from rae_core.imaging.noise import NoiseModel, correlation
from rae_core.settings import Modality

Features = Literal["intensity", "gradient", "inverted gradient", "squared gradient"]
FILTER_REACH = 3
_FOURTH_ORDER = np.array([0, 1, -8, 0, 8, -1, 0]) / 12
_LEAST_BLUR = 0.4  # pixels: a Gaussian derivative this narrow is a central difference already
_LOG_OFFSET = 0.05  # of the typical value: keeps zeros and noise in shadow from dominating the logarithm


@dataclass(frozen=True)
class Preprocessing:
    """The preprocessing of an image's pixels I before matching.

    `log_offset`: ln(I + offset), for radar. `light`: the shading of heights lit from this angle, in
    degrees clockwise from the top of the reference's working grid, turned by `tilt` degrees towards plain
    height, which brightness also follows at the edge of a forest or along a valley. `blur`: the width in pixels of the
    Gaussian derivative; towards zero it turns into a fourth-order difference, which suits sharp, clean images.
    """

    blur: float = 0.8
    log_offset: float | None = None
    light: float | None = None
    tilt: float = 0.0

    @classmethod
    def of(cls, kind: Modality, level: float, blur: float = 0.8, light: float | None = None) -> "Preprocessing":
        """For an image whose typical value is `level`. Only heights take the `light`."""
        if kind == "sar":
            return cls(blur, _LOG_OFFSET * abs(level) or 1e-6)
        return cls(blur, light=light if kind == "dem" else None)

    def pointwise(self, pixels: np.ndarray) -> np.ndarray:
        """The part of the preprocessing that comes before interpolation."""
        if self.log_offset is None:
            return pixels
        return np.log(np.maximum(pixels, 0) + np.float32(self.log_offset))

    @functools.lru_cache(maxsize=64)  # noqa: B019 - these objects are few and small
    def filters(self) -> np.ndarray:
        """(3, taps) for the kernels: the Gaussian, its derivative, and the weights of both slopes and of height."""
        lags = np.arange(-FILTER_REACH, FILTER_REACH + 1)
        gaussian = correlation(lags, self.blur)
        smooth, share = lags * correlation(lags, max(self.blur, _LEAST_BLUR)), min(self.blur / _LEAST_BLUR, 1)
        derivative = share * smooth / (lags @ smooth) + (1 - share) * _FOURTH_ORDER
        slopes = np.zeros(len(lags))
        if self.light is not None:
            light, tilt = math.radians(self.light), math.radians(self.tilt)
            slopes[:3] = -math.sin(light) * math.cos(tilt), math.cos(light) * math.cos(tilt), math.sin(tilt)
        return np.array([gaussian / gaussian.sum(), derivative, slopes], np.float32)

    def noise_variance(self, noise: NoiseModel, level: np.ndarray) -> np.ndarray:
        """The noise variance of preprocessed fragments whose mean is `level`."""
        if self.log_offset is not None:
            return noise.variance(np.exp(level) - self.log_offset) / np.exp(2 * level)
        if self.light is not None:  # of a central difference
            slope, plain = (
                (1 - correlation(np.array(2), noise.sigma_c)) / 2,
                math.sin(math.radians(self.tilt)) ** 2,
            )
            return np.full_like(level, noise.sigma_a**2 * (plain + (1 - plain) * slope))
        return noise.variance(level)


@dataclass(frozen=True)
class SimilarityMeasure:
    """The features whose normalised cross-correlation (NCC) is maximised, and each image's preprocessing.

    With g the complex gradient and ε its typical size, `features` is one of

    - intensity: the rendered values, of either sign, as in the paper;
    - gradient, inverted gradient: ±g / √(|g|² + ε²), where contrast keeps one sign;
    - squared gradient: g² / (|g|² + ε²), where it flips from place to place.

    `pooling` is zero, except in stage files of earlier releases, which smoothed the correlation by that many pixels.
    """

    features: Features = "intensity"
    reference: Preprocessing = Preprocessing()
    template: Preprocessing = Preprocessing()
    pooling: float = field(default=0.0, kw_only=True)

    @property
    def margin(self) -> int:
        """Pixels that the features consume at each side of a patch."""
        return 0 if self.features == "intensity" else FILTER_REACH

    @property
    def powers(self) -> tuple[int, int]:
        """For the kernels, per image: 0 for intensity, else the power of g with the feature's sign."""
        power = {"intensity": 0, "gradient": 1, "inverted gradient": -1, "squared gradient": 2}[self.features]
        return abs(power), power
