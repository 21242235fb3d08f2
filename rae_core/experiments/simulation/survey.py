"""Random pairs of every modality, for measuring accuracy, calibration and false acceptance."""

import itertools
import math
from dataclasses import replace

import numpy as np

from rae_core.experiments.simulation.capture import SimulatedPair, misplacement, simulate_pair
from rae_core.experiments.simulation.deformation import FAMILIES
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry.viewing import View
from rae_core.imaging.noise import NoiseModel
from rae_core.settings import Modality

KINDS: tuple[Modality, ...] = ("optical", "sar", "dem")
MODALITIES = list(itertools.product(KINDS, KINDS))
MAX_SHIFT = 100.0


def random_pair(number: int, sides: tuple[int, int] = (350, 650), max_shift: float = MAX_SHIFT) -> SimulatedPair:
    """Pairs cycle through the nine modalities. Each is wrong by up to `max_shift` pixels, 2° and 3 %.

    A radar image paired with a DEM is not terrain corrected, half of the time.
    """
    random = np.random.default_rng([2016, number])
    kinds = MODALITIES[number % len(MODALITIES)]
    landscape = Landscape(
        seed=number,
        relief=math.exp(random.uniform(math.log(15), math.log(120))),
        parcel=random.uniform(200, 700),
        water=random.choice([0.0, 0.05, 0.3]),
    )
    raw = set(kinds) == {"sar", "dem"} and random.random() < 0.5
    sensors = [_random_sensor(kind, date, raw, random) for date, kind in enumerate(kinds)]
    rows, cols = random.integers(*sides, 2).tolist()
    shift = max_shift * math.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
    error = misplacement((rows, cols), (shift.real, shift.imag), random.uniform(-2, 2), 1 + random.uniform(-0.03, 0.03))
    return simulate_pair(sensors[0], sensors[1], landscape, (rows, cols), error, random.choice([15.0, 30.0]))


def mixed_pair(number: int) -> SimulatedPair:
    """`random_pair`, and in every other cycle of the modalities with a deformation of each family in turn."""
    cycle, pair = number // len(MODALITIES), random_pair(number)
    return pair.deformed(FAMILIES[(cycle // 2 + number) % len(FAMILIES)], number) if cycle % 2 else pair


def unrelated_pair(number: int) -> SimulatedPair:
    """Two different landscapes. A third share a street grid, and a third their nodata edges and gaps."""
    pair, trap = random_pair(number), number // len(MODALITIES) % 3
    streets = pair.reference.pixel * (12 + number % 23) * (trap == 1)
    rows, cols = pair.reference.grid.shape

    def valid(pixels: np.ndarray) -> np.ndarray:
        col, row = pixels[..., 0], pixels[..., 1]
        gaps = ((row + 0.15 * col) % 40 < 6) & (number % 2 == 0)
        return (np.abs(col / cols - 0.5) + np.abs(row / rows - 0.5) < 0.62 + 0.03 * np.sin(col / 9)) & ~gaps

    captures = [
        replace(
            capture,
            landscape=replace(capture.landscape, seed=number + offset, streets=streets),
            error=None if trap else capture.error,  # the traps line up exactly
            valid=valid if trap == 2 else None,
        )
        for capture, offset in ((pair.reference, 0), (pair.template, 100_000))
    ]
    return SimulatedPair(*captures)


def _random_sensor(kind: Modality, date: int, raw: bool, random: np.random.Generator) -> Sensor:
    if kind == "dem":
        return Sensor(kind, NoiseModel(sigma_a=random.uniform(0.5, 4), sigma_c=random.uniform(0.5, 1.7)))
    if kind == "sar":
        return Sensor(
            kind,
            NoiseModel(sigma_a=2, sigma_mu=random.uniform(0.15, 0.5), sigma_c=random.uniform(0, 1.2)),
            date=date,
            change=random.uniform(0, 0.7),
            view=View(random.uniform(32, 45), random.choice([100, 260]) + random.uniform(-4, 4)),
            orthorectified=not raw,
            radar_scale=("amplitude", "power", "db")[random.integers(3)],
        )
    return Sensor(
        kind,
        NoiseModel(random.uniform(5, 30), random.uniform(0.1, 0.5), sigma_c=random.uniform(0, 0.6)),
        infrared=random.choice([0.0, 1.0]),
        date=date,
        change=random.uniform(0, 0.7),
        sun=View(random.uniform(25, 65), random.uniform(110, 170)),
        clouds=random.choice([0.0, 0.0, 0.1, 0.3]),
        snow=random.choice([0.0, 0.0, 0.0, 0.2]),
    )
