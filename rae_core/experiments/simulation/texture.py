"""A random texture with a chosen spectrum, which has a value at every point and so can be moved exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

_PERIOD = 512  # pixels after which it repeats; more than the side of a scene and its motion
_NODES_PER_PIXEL = 2


@dataclass(frozen=True)
class GroundTexture:
    """Gaussian, of unit variance, for a sensor with pixels of `pixel` metres.

    It is fractal with the exponent `hurst` up to a wavelength of `longest` pixels, and white beyond. The optics
    blur it by a Gaussian of `blur` pixels; under about 0.6, some of it is aliased.
    """

    seed: int
    pixel: float
    hurst: float = 0.3
    longest: float = 60.0
    blur: float = 0.6

    def at(self, ground: np.ndarray, layer: int = 0) -> np.ndarray:
        """(...,) at points (..., 2) in metres. Each `layer` is an unrelated view of the same kind of texture."""
        nodes = np.moveaxis(ground, -1, 0) * (_NODES_PER_PIXEL / self.pixel)
        if layer:
            nodes = -nodes[::-1] + 337 * layer
        side = len(self._spline)
        return ndimage.map_coordinates(self._spline, nodes % side, order=3, mode="grid-wrap", prefilter=False)

    def drifted(self, ground: np.ndarray, date: int, change: float) -> np.ndarray:
        """On a `date` other than 0, the share `change` of its variance is new."""
        if not (date and change):
            return self.at(ground)
        return np.sqrt(1 - change) * self.at(ground) + np.sqrt(change) * self.at(ground, date)

    @cached_property
    def _spline(self) -> np.ndarray:
        """The coefficients of a periodic cubic spline."""
        side, step = _PERIOD * _NODES_PER_PIXEL, 1 / _NODES_PER_PIXEL
        frequency = np.hypot(np.fft.fftfreq(side, step)[:, None], np.fft.rfftfreq(side, step))
        amplitude = np.hypot(frequency, 1 / self.longest) ** -(self.hurst + 1)
        amplitude *= np.exp(-2 * (np.pi * self.blur * frequency) ** 2)
        white = np.random.default_rng([1602, self.seed]).standard_normal((side, side))
        values = np.fft.irfft2(np.fft.rfft2(white) * amplitude)
        return (values - values.mean()) / values.std()
