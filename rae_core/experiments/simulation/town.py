"""A town of flat-roofed buildings, ray traced, so that they lean, show their walls, hide ground and cast shadows."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rae_core.experiments.simulation.capture import Capture
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import TYPICAL_NOISE, gaussian_field
from rae_core.experiments.simulation.texture import GroundTexture
from rae_core.geometry.grid import Window, mesh, whole
from rae_core.geometry.viewing import View

_LOTS = 32  # along each side of the plan, which then repeats
_SKY = 0.3  # share of the light that is diffuse
_CLEARANCE = 1e-3  # metres by which a point must lie below a ray's first hit to be hidden from it
_SUBPIXELS = mesh([-0.25, 0.25], [-0.25, 0.25]).reshape(-1, 2)


@dataclass(frozen=True, kw_only=True)
class Town(Landscape):
    """Level ground in square lots of `lot` metres, whose streets run `turn` radians from east.

    The share `built` of the lots has a building, of up to `tallest` metres. Most are far lower. Roofs have
    `roof_contrast` times the contrast of the ground. Points are (east, north, height) in metres.
    """

    texture: GroundTexture
    lot: float = 25.0
    turn: float = 0.0
    built: float = 0.7
    tallest: float = 20.0
    roof_contrast: float = 0.5

    def first_hit(self, apparent: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
        """The points (..., 3) that a view sees at map positions (..., 2), and the tone (...,) of each.

        The tone is that of the building, and NaN on the ground.
        """
        lean = np.array(view.parallax("optical"))
        foot, slant = apparent @ self._axes.T, self._axes @ lean
        assert np.abs(slant).max() * self.tallest <= self.lot, "a ray may cross only two lots along each axis"
        ends = [np.floor((foot - height * slant) / self.lot) for height in (0, self.tallest)]
        heights, tones = np.zeros(apparent.shape[:-1]), np.full(apparent.shape[:-1], np.nan)
        for first, second in itertools.product(ends, ends):
            lots = np.stack([first[..., 0], second[..., 1]], axis=-1)
            height, tone = self._hit_in_lots(lots, foot, slant)
            tones = np.where(height > heights, tone, tones)
            heights = np.maximum(height, heights)
        return np.concatenate([apparent - heights[..., None] * lean, heights[..., None]], axis=-1), tones

    def hidden(self, points: np.ndarray, view: View) -> np.ndarray:
        """(...,): whether a building stands between points (..., 3) and a sensor, or the sun."""
        return self.first_hit(projected(points, view), view)[0][..., 2] > points[..., 2] + _CLEARANCE

    def radiance(self, apparent: np.ndarray, view: View, sun: View, date: int, change: float) -> np.ndarray:
        """(...,), as a reflectance under full light, at map positions (..., 2)."""
        points, tones = self.first_hit(apparent, view)
        # The height shifts the texture, so that walls have some too.
        texture = self.texture.drifted(points[..., :2] + points[..., 2:] * [1.0, 0.6], date, change)
        albedo = np.where(
            np.isnan(tones), 0.14 * np.exp(0.3 * texture), tones * np.exp(0.3 * self.roof_contrast * texture)
        )
        return albedo * np.where(self.hidden(points, sun), _SKY, 1.0)

    def _hit_in_lots(self, lots: np.ndarray, foot: np.ndarray, slant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The height at which each ray, foot − height·slant, enters the building of a lot, or 0; and its tone."""
        building = self._plan[*np.moveaxis(lots.astype(int) % _LOTS, -1, 0)]
        within = foot - lots * self.lot
        slant = np.where(slant == 0, 1e-12, slant)
        near, far = (within - building[..., 0:2]) / slant, (within - building[..., 2:4]) / slant
        upper, lower = np.maximum(near, far), np.minimum(near, far)
        enters = np.minimum(np.minimum(upper[..., 0], upper[..., 1]), building[..., 4])
        leaves = np.maximum(lower[..., 0], lower[..., 1])
        return np.where(enters > leaves, enters, 0), building[..., 5]

    @cached_property
    def _plan(self) -> np.ndarray:
        """(lots, lots, 6): two opposite corners of each building in its lot, its height, and its tone."""
        random, shape = np.random.default_rng([1602, self.seed]), (_LOTS, _LOTS)
        margins = random.uniform(0.08, 0.32, (*shape, 4)) * self.lot
        heights = self.tallest * (0.15 + 0.85 * random.random(shape) ** 4) * (random.random(shape) < self.built)
        tones = np.exp(random.uniform(math.log(0.08), math.log(0.35), shape))
        return np.dstack([margins[..., :2], self.lot - margins[..., 2:], heights, tones])

    @property
    def _axes(self) -> np.ndarray:
        cos, sin = math.cos(self.turn), math.sin(self.turn)
        return np.array([[cos, sin], [-sin, cos]])


def projected(points: np.ndarray, view: View) -> np.ndarray:
    """Where points (..., 3) appear on a map of the ground."""
    return points[..., :2] + points[..., 2:] * view.parallax("optical")


@dataclass(frozen=True)
class TownCapture(Capture):
    """An optical image of a town, from its sensor's `view`. Its ground points have a height.

    A point that this image does not see still has a pixel: the one in which it is hidden.
    """

    landscape: Town

    def ground(self, pixels: np.ndarray) -> np.ndarray:
        return self.landscape.first_hit(self._apparent(pixels), self.sensor.view)[0]

    def pixels(self, ground: np.ndarray) -> np.ndarray:
        pixels = self.grid.to_pixels(projected(ground, self.sensor.view))
        return self.error.inverse(pixels) if self.error else pixels

    def render(self, window: Window | None = None) -> np.ndarray:
        rows, cols = window or whole(self.grid.shape)
        pixels = mesh(np.arange(cols.start, cols.stop), np.arange(rows.start, rows.stop)) + 0.5
        sensor = self.sensor
        samples = [
            self.landscape.radiance(
                self._apparent(pixels + offset), sensor.view, sensor.sun, sensor.date, sensor.change
            )
            for offset in _SUBPIXELS
        ]
        clean = 1e4 * (0.02 + np.mean(samples, axis=0))
        noise = sensor.noise or TYPICAL_NOISE["optical"]
        random = np.random.default_rng([self.landscape.seed, self.seed, rows.start, cols.start])
        return clean + np.sqrt(noise.variance(clean)) * gaussian_field(random, clean.shape, noise.sigma_c)
