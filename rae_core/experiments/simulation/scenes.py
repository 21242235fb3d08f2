"""Numbered random scenes of each kind of displacement, with exact truth, for calibrating sigma.

Each is 300 to 400 pixels a side, and the same number always gives the same scene.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rae_core.experiments.simulation.capture import Capture, SimulatedPair, misplacement
from rae_core.experiments.simulation.deformation import FAMILIES, fault
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.experiments.simulation.streams import Barren, BarrenCapture, Stream
from rae_core.experiments.simulation.survey import MODALITIES, random_pair
from rae_core.experiments.simulation.texture import GroundTexture
from rae_core.experiments.simulation.town import Town, TownCapture
from rae_core.geometry.grid import Grid
from rae_core.geometry.viewing import View
from rae_core.imaging.noise import NoiseModel
from rae_core.settings import Modality

_SIDES = (300, 400)
_CORNER = (450_000.0, 5_400_000.0)


def scene(kind: str, number: int) -> SimulatedPair:
    """Scene `number` of one of the `KINDS`."""
    return _MAKERS[kind](number, np.random.default_rng([number, *kind.encode()]))


def _rigid(number: int, _: np.random.Generator) -> SimulatedPair:
    """Farmland, in each of the nine pairs of modalities in turn."""
    return random_pair(number, _SIDES, max_shift=50)


def _bent(number: int, random: np.random.Generator) -> SimulatedPair:
    """The same, with each family of deformation in turn. Nine and five share no factor, so all pairings come."""
    return _rigid(number + 100_000 * len(MODALITIES), random).deformed(FAMILIES[number % len(FAMILIES)], number)


def _plain(number: int, random: np.random.Generator) -> SimulatedPair:
    """A rigid, unlit texture, from speckle to smooth, with little or much noise."""
    grid = _grid(random, 10.0)
    texture = GroundTexture(
        number, 10.0, random.uniform(0, 0.8), _log_uniform(random, 6, 100), random.uniform(0.5, 1.2)
    )
    ground = Barren(number, relief=0.0, texture=texture)
    noise = NoiseModel(sigma_a=_log_uniform(random, 3, 60))
    return _pair(BarrenCapture, (ground, ground), (Sensor(noise=noise), Sensor(noise=noise)), grid, random)


def _buildings(number: int, random: np.random.Generator) -> SimulatedPair:
    """A town from two angles. Every other one is also from two dates, with other shadows."""
    grid, lot = _grid(random, 0.5), random.uniform(18, 35)
    town = Town(
        number,
        texture=GroundTexture(number, 0.5, random.uniform(0.2, 0.6)),
        lot=lot,
        turn=random.uniform(0, math.pi / 2),
        built=random.uniform(0.4, 0.9),
        tallest=lot * random.uniform(0.4, 0.8),
        roof_contrast=random.uniform(0.15, 0.8),
    )
    first, second = _two_dates("optical", random)
    suns = [View(random.uniform(20, 50), random.uniform(120, 170)) for _ in range(2)]
    azimuth = random.uniform(0, 360)
    views = View(random.uniform(3, 20), azimuth), View(random.uniform(5, 25), azimuth + random.uniform(60, 300))
    first = replace(first, view=views[0], sun=suns[0])
    second = replace(second, view=views[1], sun=suns[number % 2], change=second.change * (number % 2))
    return _pair(TownCapture, (town, town), (first, second), grid, random)


def _fault(number: int, random: np.random.Generator) -> SimulatedPair:
    """Farmland whose two sides have slipped, in optical images mostly, and in radar images and DEMs."""
    kinds: tuple[Modality, ...] = ("optical", "dem", "optical", "sar")
    grid, ground = _grid(random, 15.0), Landscape(number, random.uniform(40, 150), random.uniform(150, 500))
    pair = _pair(Capture, (ground, ground), _two_dates(kinds[number % len(kinds)], random), grid, random)
    return replace(pair, template=replace(pair.template, deformation=fault(grid.shape, number)))


def _narrow_ice(number: int, random: np.random.Generator) -> SimulatedPair:
    """A glacier 12 to 40 pixels wide, which has moved by 2 to 12."""
    return _glacier(number, random, width=random.uniform(12, 40), travel=random.uniform(2, 12))


def _fast_ice(number: int, random: np.random.Generator) -> SimulatedPair:
    """A glacier 60 to 120 pixels wide, which has moved by 20 to 100."""
    return _glacier(number, random, width=random.uniform(60, 120), travel=random.uniform(20, 100))


def _glacier(number: int, random: np.random.Generator, width: float, travel: float) -> SimulatedPair:
    grid = _grid(random, 15.0)
    ground = Barren(
        number,
        relief=random.uniform(40, 120),
        texture=GroundTexture(number, 15.0, random.uniform(0.1, 0.5), random.uniform(15, 60)),
        contrast=random.uniform(0.08, 0.2),
        stream=_stream(grid, random, width, travel),
        brightness=random.uniform(1, 2.2),
    )
    return _pair(BarrenCapture, (ground, replace(ground, moved=True)), _two_dates("optical", random), grid, random)


def _creep(number: int, random: np.random.Generator) -> SimulatedPair:
    """A rock glacier: boulders that have moved by 3 to 15 pixels over a hillside that stays.

    The even numbers are DEMs, and the odd ones optical images.
    """
    grid = _grid(random, 1.0)
    stream = _stream(grid, random, width=random.uniform(70, 160), travel=random.uniform(3, 15))
    ground = Barren(
        number,
        relief=random.uniform(80, 250),
        texture=GroundTexture(number, 1.0, random.uniform(0.2, 0.6), random.uniform(8, 20), blur=0.8),
        contrast=random.uniform(0.01, 0.05),
        boulders=random.uniform(0.12, 0.35),
        stream=replace(stream, half_length=random.uniform(90, 160)),
    )
    lidar = Sensor("dem", NoiseModel(sigma_a=random.uniform(0.02, 0.08), sigma_c=random.uniform(0, 0.8)))
    sensors = _two_dates("optical", random) if number % 2 else (lidar, lidar)
    return _pair(BarrenCapture, (ground, replace(ground, moved=True)), sensors, grid, random)


def _stream(grid: Grid, random: np.random.Generator, width: float, travel: float) -> Stream:
    """Through the middle part of a grid. `width` and `travel` are pixels."""
    east, north = grid.to_ground(random.uniform(0.35, 0.65, 2) * grid.shape[::-1]).tolist()
    wavelength = random.uniform(400, 900) * grid.pixel_size
    return Stream(
        centre=(east, north),
        heading=random.uniform(0, 2 * math.pi),
        half_width=width / 2 * grid.pixel_size,
        travel=travel * grid.pixel_size,
        meander=random.uniform(0, 0.04) * wavelength,
        wavelength=wavelength,
        bluntness=_log_uniform(random, 2, 12),
    )


def _grid(random: np.random.Generator, pixel: float) -> Grid:
    rows, cols = random.integers(*_SIDES, 2).tolist()
    return Grid(Landscape.crs, (pixel, 0.0, _CORNER[0], 0.0, -pixel, _CORNER[1]), (rows, cols))


def _two_dates(kind: Modality, random: np.random.Generator) -> tuple[Sensor, Sensor]:
    """One sensor twice, in about the same season, as one would choose for measuring motion."""
    noises = {
        "optical": NoiseModel(random.uniform(5, 30), random.uniform(0.1, 0.5), sigma_c=random.uniform(0, 0.6)),
        "sar": NoiseModel(sigma_a=2, sigma_mu=random.uniform(0.15, 0.3), sigma_c=random.uniform(0, 1)),
        "dem": NoiseModel(sigma_a=random.uniform(0.3, 1.5), sigma_c=random.uniform(0.5, 1.2)),
    }
    sun = View(random.uniform(30, 60), random.uniform(120, 170))
    later_sun = View(sun.zenith + random.uniform(-5, 5), sun.azimuth + random.uniform(-5, 5))
    first = Sensor(kind, noises[kind], sun=sun)
    return first, replace(first, sun=later_sun, date=1, change=random.uniform(0, 0.4))


def _pair(
    capture: type[Capture],
    grounds: tuple[Landscape, Landscape],
    sensors: tuple[Sensor, Sensor],
    grid: Grid,
    random: np.random.Generator,
) -> SimulatedPair:
    """The template is misplaced by up to 15 pixels along each axis, 0.5° and 0.5 %."""
    col, row, rotation, scale = (random.uniform(-1, 1, 4) * [15, 15, 0.5, 0.005]).tolist()
    error = misplacement(grid.shape, (col, row), rotation, 1 + scale)
    reference = capture(grounds[0], sensors[0], grid, grid.pixel_size)
    return SimulatedPair(reference, capture(grounds[1], sensors[1], grid, grid.pixel_size, error, seed=1))


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


_MAKERS: dict[str, Callable[[int, np.random.Generator], SimulatedPair]] = {
    "rigid": _rigid,
    "bent": _bent,
    "plain": _plain,
    "buildings": _buildings,
    "fault": _fault,
    "narrow_ice": _narrow_ice,
    "fast_ice": _fast_ice,
    "creep": _creep,
}
KINDS = tuple(_MAKERS)
