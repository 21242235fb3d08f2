"""The scenes of `rae demo` and of the manual's recipes."""

from dataclasses import dataclass, fields, replace

import numpy as np

from rae_core.experiments.simulation.capture import Capture, SimulatedPair, misplacement, simulate_pair
from rae_core.experiments.simulation.far_off import oblique, turned
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.experiments.simulation.series import Series, simulate_series
from rae_core.geometry.grid import Window, mesh, whole
from rae_core.imaging.noise import NoiseModel

HEIGHT_OFFSET = 12.0  # metres by which the later DEM is too high
_VALLEY = (360, 480)


def radar() -> SimulatedPair:
    """A cloudy optical image, and a misplaced radar image."""
    shape = (640, 800)
    return simulate_pair(
        Sensor("optical", infrared=1.0, clouds=0.05),
        Sensor("sar", date=1, change=0.3),
        Landscape(seed=1, relief=40.0, parcel=450.0),
        shape,
        misplacement(shape, shift=(71.3, -48.6), rotation=0.6, scale=1.008),
        pixel=20.0,
    )


def scan() -> SimulatedPair:
    """An orthophoto, and a print of part of it from another year: turned, at another scale, and fit for 8 bits."""
    film = Sensor("optical", NoiseModel(sigma_a=2.0), gain=360.0, infrared=0.7, date=1, change=0.5)
    pair = simulate_pair(Sensor("optical"), film, Landscape(seed=3, parcel=200.0), (400, 400), pixel=8.0)
    return turned(pair, 117.0, (0.7, 0.7), shift=(14.0, -9.0))


def drone() -> SimulatedPair:
    """An orthoimage, and a later frame that is tilted by 40° and turned by 65°, and fit for 8 bits."""
    camera = Sensor("optical", NoiseModel(sigma_a=1.5), gain=360.0, date=1, change=0.2)
    pair = simulate_pair(Sensor("optical"), camera, Landscape(seed=6, parcel=150.0), (480, 480), pixel=4.0)
    return oblique(pair, (360, 480), 40.0, 65.0, 0.55)


def landsat() -> SimulatedPair:
    """A base map, and a later scene with clouds that is misplaced by 190 m."""
    shape, later = (300, 360), Sensor("optical", date=1, change=0.3, clouds=0.15)
    return simulate_pair(Sensor("optical"), later, Landscape(seed=4), shape, misplacement(shape, (5.3, -3.6)))


def glacier() -> SimulatedPair:
    """Mountains twice. In the second image a winding tongue has flowed east, by 6 pixels along its middle."""
    ground, error = Landscape(seed=5, relief=300.0, parcel=70.0, water=0.0), misplacement(_VALLEY, (4.2, -2.7))
    pair = simulate_pair(
        Sensor("optical", infrared=1.0), Sensor("optical", infrared=1.0, date=1), ground, _VALLEY, error, 15.0
    )
    return replace(pair, template=replace(pair.template, deformation=lambda pixels: -6 * _flow(pixels)))


def dems() -> SimulatedPair:
    """Two DEMs. The second is misplaced and too high, and its glacier has thinned by up to 30 m."""
    ground, error = Landscape(seed=5, relief=300.0, parcel=70.0, water=0.0), misplacement(_VALLEY, (3.4, -1.8))
    pair = simulate_pair(Sensor("dem"), Sensor("dem"), ground, _VALLEY, error)
    later = _Thinned(**{each.name: getattr(pair.template, each.name) for each in fields(Capture)})
    return replace(pair, template=later)


def series() -> Series:
    """Four optical scenes through the seasons, each misplaced in its own way."""
    return simulate_series(seed=2, count=4)


def _flow(pixels: np.ndarray) -> np.ndarray:
    """(..., 2): the direction of the ice times a parabolic profile, which is 1 in its middle and 0 off it."""
    phase = pixels[..., 0] / 90
    across = (pixels[..., 1] - 180 - 60 * np.sin(phase)) / 55
    along = np.stack([np.ones_like(phase), 60 / 90 * np.cos(phase)], axis=-1)
    return np.maximum(1 - across**2, 0)[..., None] * along / np.linalg.norm(along, axis=-1, keepdims=True)


@dataclass(frozen=True)
class _Thinned(Capture):
    def render(self, window: Window | None = None) -> np.ndarray:
        rows, cols = window or whole(self.grid.shape)
        pixels = mesh(np.arange(cols.start, cols.stop), np.arange(rows.start, rows.stop)) + 0.5
        return super().render(window) + HEIGHT_OFFSET - 30 * np.linalg.norm(_flow(pixels), axis=-1)
