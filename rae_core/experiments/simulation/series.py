"""Simulated time series: one landscape through the seasons, under clouds, each scene misplaced in its own way."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from rae_core.experiments.simulation.capture import Capture, misplacement
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry.grid import Grid, Shape
from rae_core.geometry.viewing import View

_PIXEL = 30.0


@dataclass(frozen=True)
class Series:
    captures: list[Capture]
    dates: list[date]

    def write(self, folder: Path) -> list[Path]:
        """A file for each scene, with its date in its name."""
        folder.mkdir(parents=True, exist_ok=True)
        return [
            each.write(folder / f"scene_{day:%Y%m%d}.tif") for each, day in zip(self.captures, self.dates, strict=True)
        ]


def simulate_series(seed: int, count: int, shape: Shape = (200, 200), weather: bool = True) -> Series:
    """Optical scenes one to three months apart, each wrong by up to 8 pixels, 0.3° and 0.3 %.

    The sun follows the seasons at 48° north, and the crops change. With `weather`, winter brings snow, and two
    scenes in three have clouds over up to half of the ground. A longer series begins with the shorter one.
    """
    random = np.random.default_rng([seed, 1])
    landscape = Landscape(seed, relief=random.uniform(40, 200))
    grid = Grid(landscape.crs, (_PIXEL, 0.0, 450_000.0, 0.0, -_PIXEL, 5_400_000.0), shape)
    day, series = date(2019, 1, 1) + timedelta(int(random.integers(365))), Series([], [])
    for number in range(count):
        day += timedelta(int(random.integers(30, 91)))
        winter = math.cos(2 * math.pi * (day.timetuple().tm_yday + 10) / 365)
        clouds, snow = max(random.uniform(-0.25, 0.5), 0), max(winter - 0.5, 0) * random.uniform(0, 0.8)
        sensor = Sensor(
            "optical",
            date=number + 1,
            change=random.uniform(0.2, 0.6),
            sun=View(50 + 21 * winter, 155 + 10 * winter),
            clouds=clouds * weather,
            snow=snow * weather,
        )
        col, row, rotation, scale = (random.uniform(-1, 1, 4) * [8, 8, 0.3, 0.003]).tolist()
        error = misplacement(shape, (col, row), rotation, 1 + scale)
        series.captures.append(Capture(landscape, sensor, grid, _PIXEL, error, seed=number))
        series.dates.append(day)
    return series
