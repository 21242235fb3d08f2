"""Barren ground with a stream of ice or debris in it. The surface moves, and the relief under it stays."""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.experiments.simulation.capture import Capture
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.texture import GroundTexture

_ROCK = np.array([0.15, 0.2, 0.5])  # visible and near-infrared reflectance, and radar amplitude
_BEDROCK_DETAIL = 16  # pixels: the relief that stays is smooth below this, and boulders take over


@dataclass(frozen=True)
class Stream:
    """A winding channel through `centre`, whose surface has moved along it by `travel` in the middle.

    Lengths are metres, and `heading` is in radians from east. The channel swings to each side by `meander` once
    in a `wavelength`. Across it the motion falls off as 1 − |t|^`bluntness`, so a large one gives a plug between
    thin shear margins. With a `half_length` it is a tongue, which slows to a halt at both ends.
    """

    centre: tuple[float, float]
    heading: float
    half_width: float
    travel: float
    meander: float
    wavelength: float
    bluntness: float = 4.0
    half_length: float = math.inf

    def origin(self, ground: np.ndarray) -> np.ndarray:
        """Where the surface now at points (..., 2) lay before it moved."""
        along, across = self._channel_coordinates(ground)
        profile = np.maximum(1 - np.abs(across / self.half_width) ** self.bluntness, 0)
        taper = np.maximum(1 - (along / self.half_length) ** 4, 0)
        along = along - self.travel * profile * taper
        return np.stack([along, across + self._swing(along)], axis=-1) @ self._axes + self.centre

    def depth(self, ground: np.ndarray) -> np.ndarray:
        """(...,): metres from the nearer bank, positive in the channel."""
        return self.half_width - np.abs(self._channel_coordinates(ground)[1])

    @property
    def _axes(self) -> np.ndarray:
        cos, sin = math.cos(self.heading), math.sin(self.heading)
        return np.array([[cos, sin], [-sin, cos]])

    def _swing(self, along: np.ndarray) -> np.ndarray:
        return self.meander * np.sin(2 * np.pi * along / self.wavelength)

    def _channel_coordinates(self, ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        along, across = np.moveaxis((ground - self.centre) @ self._axes.T, -1, 0)
        return along, across - self._swing(along)


@dataclass(frozen=True, kw_only=True)
class Barren(Landscape):
    """Hills without parcels, under one `texture`, which gives them a relative `contrast` and `boulders` in metres.

    The texture of the `stream` has been carried along if it has `moved`, and is `brightness` times that of its
    banks. Without relief and boulders the ground is an unlit plane.
    """

    texture: GroundTexture
    contrast: float = 0.15
    boulders: float = 0.0
    stream: Stream | None = None
    moved: bool = False
    brightness: float = 1.0
    parcel: float = 1e9
    water: float = 0.0

    def origin(self, ground: np.ndarray) -> np.ndarray:
        """Where the surface now at points (..., 2) lay at first."""
        return self.stream.origin(ground) if self.stream and self.moved else ground

    def surface(self, ground: np.ndarray, pixel: float = 0.0) -> np.ndarray:
        surface = super().surface(ground, _BEDROCK_DETAIL * self.texture.pixel)
        if self.boulders:
            origin, step = self.origin(ground), self.texture.pixel / 4
            here, east, north = (self.boulders * self.texture.at(origin + offset) for offset in step * np.eye(3, 2, -1))
            surface += np.stack([here, (east - here) / step, (north - here) / step], axis=-1)
        return surface

    def cover(self, ground: np.ndarray, pixel: float, date: int = 0, change: float = 0.0) -> np.ndarray:
        shade = np.exp(self.contrast * self.texture.drifted(self.origin(ground), date, change))
        if self.stream:
            in_channel = np.clip(0.5 + self.stream.depth(ground) / (2 * pixel), 0, 1)
            shade *= 1 + (self.brightness - 1) * in_channel
        land = np.ones_like(shade)
        return np.concatenate([shade[..., None] * _ROCK, land[..., None]], axis=-1)


@dataclass(frozen=True)
class BarrenCapture(Capture):
    """An image whose truth follows the surface, and not the relief under it."""

    landscape: Barren

    def ground(self, pixels: np.ndarray) -> np.ndarray:
        return self.landscape.origin(super().ground(pixels))
