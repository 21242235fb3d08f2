"""What a sensor records of a landscape: illumination, viewing geometry, weather and noise."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rae_core.experiments.simulation.landscape import MEAN_HEIGHT, Landscape
from rae_core.geometry.viewing import View
from rae_core.imaging.noise import NoiseModel, correlation
from rae_core.settings import Modality

_SKY = 0.2  # share of the light that is diffuse
_NOISE_REACH = 8
_MORNING_SUN, _ASCENDING_RADAR = View(45.0, 150.0), View(38.0, 260.0)
TYPICAL_NOISE: dict[Modality, NoiseModel] = {
    "optical": NoiseModel(sigma_a=8.0, sigma_p=0.25),
    "sar": NoiseModel(sigma_a=2.0, sigma_mu=0.25, sigma_c=0.6),
    "dem": NoiseModel(sigma_a=1.5, sigma_c=1.0),
}


@dataclass(frozen=True)
class Sensor:
    """One acquisition. Optical values are `gain` times radiance, and radar values `gain` times amplitude.

    `infrared` mixes the band from visible (0) to near infrared (1). `sun` is where the light comes from.
    Unless `orthorectified`, relief displaces the image as seen from `view`. `clouds`, `snow` and `ice`
    are shares of the ground; the ice has flowed by up to `flow` metres.
    """

    kind: Modality = "optical"
    noise: NoiseModel | None = None
    gain: float | None = None
    infrared: float = 0.0
    date: int = 0
    change: float = 0.0
    sun: View = _MORNING_SUN
    view: View = _ASCENDING_RADAR
    orthorectified: bool = True
    clouds: float = 0.0
    snow: float = 0.0
    ice: float = 0.0
    flow: float = 0.0
    radar_scale: Literal["amplitude", "power", "db"] = "amplitude"

    def apparent(self, landscape: Landscape, ground: np.ndarray) -> np.ndarray:
        """Where points (..., 2) appear on a map made at the mean height."""
        if self.orthorectified:
            return ground
        return ground + (landscape.surface(ground)[..., :1] - MEAN_HEIGHT) * self.view.parallax(self.kind)

    def ground(self, landscape: Landscape, apparent: np.ndarray) -> np.ndarray:
        """The inverse of `apparent`, by damped Newton steps on the height."""
        if self.orthorectified:
            return apparent
        lean, flat = np.array(self.view.parallax(self.kind)), apparent.reshape(-1, 2)
        rise, active = np.zeros(len(flat)), np.arange(len(flat))
        for step in range(40):
            surface = landscape.surface(flat[active] - rise[active, None] * lean)
            gap = surface[:, 0] - MEAN_HEIGHT - rise[active]
            rise[active] += gap / np.maximum(1 + surface[:, 1:] @ lean, 0.5 if step < 8 else 1.5)
            if not len(active := active[np.abs(gap) > 0.01]):
                break
        return (flat - rise[:, None] * lean).reshape(apparent.shape)

    def record(
        self, landscape: Landscape, apparent: np.ndarray, pixel: float, random: np.random.Generator
    ) -> np.ndarray:
        """The image (rows, cols) whose pixels, `pixel` metres wide, lie at `apparent` (rows, cols, 2)."""
        ground = self.ground(landscape, apparent)
        if self.ice:  # fastest in the middle of a glacier
            speed = np.clip(2 * landscape.patches(ground, 2000, 0, 4000, self.ice), 0, 1)
            ground = ground - speed[..., None] * self.flow * np.array([0.6, -0.8])
        surface, cover = (
            landscape.surface(ground, pixel),
            landscape.cover(ground, pixel, self.date, self.change),
        )
        surface[..., 1:] *= cover[..., 3:]  # water is lit as a level surface
        noise = self.noise or TYPICAL_NOISE[self.kind]
        if self.kind == "sar":
            return self._radar(cover[..., 2], surface, noise, random)
        clean = surface[..., 0] if self.kind == "dem" else self._radiance(landscape, ground, pixel, cover, surface)
        noisy = clean + np.sqrt(noise.variance(clean)) * gaussian_field(random, clean.shape, noise.sigma_c)
        return np.clip(noisy, 1, 0.7 * (self.gain or 1e4)) if self.kind == "optical" else noisy

    def _radiance(
        self, landscape: Landscape, ground: np.ndarray, pixel: float, cover: np.ndarray, surface: np.ndarray
    ) -> np.ndarray:
        albedo = (1 - self.infrared) * cover[..., 0] + self.infrared * cover[..., 1]
        if self.snow:  # bright enough to saturate
            albedo += np.clip(10 * landscape.patches(ground, pixel, 1 + self.date, 2500, self.snow), 0, 1) * 1.5
        direct = np.maximum(_cosine(surface, self.sun), 0)
        if not self.clouds:
            return (self.gain or 1e4) * (0.02 + albedo * (_SKY + (1 - _SKY) * direct))
        layer, towards_sun = 20 + self.date, -1500 * np.array(self.sun.parallax("optical"))
        cloud, shadow = (
            np.clip(4 * landscape.patches(at, pixel, layer, 1500, self.clouds), 0, 4)
            for at in (ground, ground + towards_sun)
        )
        lit = albedo * (_SKY + (1 - _SKY) * direct * np.maximum(1 - shadow, 0))
        return (self.gain or 1e4) * (0.02 + lit * np.maximum(1 - cloud, 0) + 0.4 * np.sqrt(cloud))

    def _radar(
        self, amplitude: np.ndarray, surface: np.ndarray, noise: NoiseModel, random: np.random.Generator
    ) -> np.ndarray:
        # Slopes that face the radar scatter more, and are compressed into fewer pixels.
        cosine = np.clip(_cosine(surface, self.view), 0.02, 0.99)
        clean = (
            (self.gain or 200.0)
            * amplitude
            * np.sqrt(cosine / np.sqrt(1 - cosine**2) * math.tan(math.radians(self.view.zenith)))
        )
        # Gamma speckle of the model's variance, by Wilson and Hilferty's cube of a Gaussian.
        spread = noise.sigma_mu / 3
        speckle = (1 - spread**2 + spread * gaussian_field(random, clean.shape, noise.sigma_c)) ** 3
        image = np.maximum(clean * speckle + noise.sigma_a * gaussian_field(random, clean.shape, noise.sigma_c), 0.5)
        return {"amplitude": image, "power": (image / 1000) ** 2, "db": 20 * np.log10(image / 1000)}[self.radar_scale]


def _cosine(surface: np.ndarray, source: View) -> np.ndarray:
    """Of the angle between the ground's normal and the direction to a source."""
    zenith, azimuth = math.radians(source.zenith), math.radians(source.azimuth)
    east, north = surface[..., 1], surface[..., 2]
    facing = math.cos(zenith) - math.sin(zenith) * (east * math.sin(azimuth) + north * math.cos(azimuth))
    return facing / np.sqrt(1 + east**2 + north**2)


def gaussian_field(random: np.random.Generator, shape: tuple[int, ...], width: float) -> np.ndarray:
    """Unit-variance noise with correlation exp(−r² / 2·width²)."""
    if not width:
        return random.standard_normal(shape)
    from scipy.ndimage import convolve1d

    lags = np.arange(-_NOISE_REACH, _NOISE_REACH + 1)
    root = np.sqrt(np.abs(np.fft.fft(np.fft.ifftshift(correlation(lags, width)))))
    taps = np.fft.fftshift(np.fft.ifft(root).real)
    white = random.standard_normal(shape)
    return convolve1d(convolve1d(white, taps, axis=0, mode="wrap"), taps, axis=1, mode="wrap")
