"""A simulated glacier through time, under clouds, whose velocity is known at every place."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from rae_core.experiments.simulation.capture import misplacement
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.experiments.simulation.series import Series
from rae_core.experiments.simulation.streams import Barren, BarrenCapture, Stream
from rae_core.experiments.simulation.texture import GroundTexture
from rae_core.geometry.grid import Grid, Shape
from rae_core.geometry.viewing import View
from rae_core.imaging.noise import NoiseModel
from rae_core.settings import Modality

_PIXEL, _YEAR = 15.0, 365.25


@dataclass(frozen=True)
class MovingSeries(Series):
    """The `stream` has moved by its `travel` on the last date."""

    stream: Stream

    def displacement(self, scene: int, ground: np.ndarray) -> np.ndarray:
        """(..., 2) metres along the grid's x and y, of what lay at `ground` (..., 2) on the first date."""
        share = (self.dates[scene] - self.dates[0]) / (self.dates[-1] - self.dates[0])
        return replace(self.stream, travel=-share * self.stream.travel).origin(ground) - ground

    def velocity(self, ground: np.ndarray) -> np.ndarray:
        """The same per year."""
        return self.displacement(-1, ground) * _YEAR / (self.dates[-1] - self.dates[0]).days


def simulate_flow(
    seed: int, count: int, shape: Shape = (160, 160), clouds: float = 0.25, kind: Modality = "optical"
) -> MovingSeries:
    """Ice over a third of the width, which travels 4 to 10 pixels in all. Only the first scene is in its place.

    One scene in three, of those between the first and the last, has `clouds` over that share of the ground.
    """
    random = np.random.default_rng([seed, 2])
    grid = Grid(Barren.crs, (_PIXEL, 0.0, 500_000 - _PIXEL * shape[1] / 2, 0.0, -_PIXEL, 5_400_000.0), shape)
    east, north = grid.to_ground(np.array(shape[::-1]) / 2).tolist()
    side, travel = min(shape) * _PIXEL, random.uniform(4, 10) * _PIXEL
    stream = Stream(
        (east, north), random.uniform(0, 6.28), side / 6, travel, 0.03 * side, 3 * side, random.uniform(2, 6)
    )
    texture = GroundTexture(seed, _PIXEL, random.uniform(0.1, 0.5), random.uniform(15, 60))
    rock = Barren(
        seed,
        relief=random.uniform(40, 120),
        texture=texture,
        contrast=0.12,
        boulders=2.0 * (kind == "dem"),
        stream=stream,
    )
    noise = NoiseModel(0.5, sigma_c=0.5) if kind == "dem" else NoiseModel(random.uniform(10, 40), 0.3)
    days = np.cumsum([0, *random.integers(30, 91, count - 1)]).tolist()

    series = MovingSeries([], [date(2015, 1, 1) + timedelta(day) for day in days], stream)
    for number, day in enumerate(days):
        ground = replace(rock, stream=replace(stream, travel=travel * day / days[-1]), moved=True)
        sun = View(45 + random.uniform(-4, 4), 150 + random.uniform(-4, 4))
        is_cloudy = number % 3 == 2 and number < count - 1 and kind == "optical"
        sensor = Sensor(kind, noise, date=number, change=0.2, sun=sun, clouds=clouds * is_cloudy)
        col, row, rotation, scale = (random.uniform(-1, 1, 4) * [4, 4, 0.2, 0.002] * bool(number)).tolist()
        error = misplacement(shape, (col, row), rotation, 1 + scale)
        series.captures.append(BarrenCapture(ground, sensor, grid, _PIXEL, error, seed=number))
    return series
