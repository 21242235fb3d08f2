"""A simulated survey flight: frames without georeferencing, in strips that run back and forth."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rae_core.experiments.simulation.capture import Capture
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry import affine
from rae_core.geometry.grid import Grid
from rae_core.geometry.polynomial import Polynomial

_PIXEL = 30.0
_STEPS = (0.4, 0.65)  # of a frame's side, along a strip and between strips
_GAIN = 10_000


@dataclass(frozen=True)
class FlownBlock:
    """`frames` are in no order. The `reference` is an orthoimage of the first strips' start."""

    frames: list[Capture]
    reference: Capture

    def write(self, folder: Path) -> tuple[list[Path], Path]:
        folder.mkdir(parents=True, exist_ok=True)
        paths = [each.write(folder / f"frame_{n:03}.tif", "uint16", False) for n, each in enumerate(self.frames)]
        return paths, self.reference.write(folder / "ortho.tif")

    def truth(self, frame: int, pixels: np.ndarray) -> np.ndarray:
        """The reference's pixels (..., 2) that those of a frame show."""
        return self.reference.pixels(self.frames[frame].ground(pixels))


def simulate_block(seed: int, strips: int, per_strip: int, side: int = 192, tilt: float = 0.0) -> FlownBlock:
    """Frames are turned by up to 8° from their strip, and differ by up to 5 % in scale and 25 % in brightness.

    A `tilt` is the share by which the scale may change from a frame's centre to its edge.
    """
    random, landscape = np.random.default_rng([seed, 3]), Landscape(seed, water=0.0)
    grid = Grid(landscape.crs, (_PIXEL, 0.0, 450_000.0, 0.0, -_PIXEL, 5_400_000.0), (side, side))
    middle, frames = np.full(2, side / 2), list[Capture]()
    for strip, along in np.ndindex(strips, per_strip):
        turn, scale = 180 * (strip % 2) + random.uniform(-8, 8), random.uniform(0.95, 1.05)
        place = side * (np.multiply((along, strip), _STEPS) + random.uniform(-0.03, 0.03, 2))
        error = Polynomial.from_affine(
            affine.compose(affine.translation(*place), affine.similarity(turn, scale, middle)), grid.shape
        )
        g, h = random.uniform(-tilt, tilt, 2).tolist()
        sensor = Sensor(gain=_GAIN * (1 + (-1) ** along * random.uniform(0.1, 0.25)))
        error = replace(error, perspective=(g, h))
        exact = np.zeros_like if tilt else None  # with a deformation, no pixel's place is interpolated
        frames.append(Capture(landscape, sensor, grid, _PIXEL, error, len(frames) + 1, deformation=exact))
    reference = Capture(landscape, Sensor(gain=_GAIN), replace(grid, shape=(side, side * 5 // 4)), _PIXEL)
    return FlownBlock([frames[number] for number in random.permutation(len(frames))], reference)
