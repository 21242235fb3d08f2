"""Simulated rasters whose georeferencing is wrong by a known amount."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rae_core.experiments.simulation.deformation import Family, deformation
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry import affine
from rae_core.geometry.grid import (
    Grid,
    PointMap,
    Shape,
    Window,
    inside,
    lattice,
    mesh,
    moved,
    whole,
    window_origin,
    window_shape,
)
from rae_core.geometry.interpolation import bilinear
from rae_core.geometry.polynomial import Polynomial
from rae_core.products.registration import Registration
from rae_core.raster.georeference.crs import reproject
from rae_core.raster.read.source import SIMULATED
from rae_core.raster.write.geotiff import write_band

_STEP = 16


def misplacement(
    shape: Shape,
    shift: tuple[float, float] = (0.0, 0.0),
    rotation: float = 0.0,
    scale: float = 1.0,
    bend: float = 0.0,
) -> Polynomial:
    """Degrees of `rotation` and a `scale` about the centre, a `shift`, and a second-order term that reaches
    `bend` pixels at the ends of the longer side.
    """
    turn = affine.similarity(rotation, scale, np.array(shape[::-1]) / 2)
    error = Polynomial.from_affine(affine.compose(affine.translation(*shift), turn), shape).with_order(2)
    along, across = (3, 5) if shape[1] >= shape[0] else (5, 3)
    error.coefficients[[along, 4, across]] = bend * np.array([[0.8, 0.6], [0.3, -0.3], [-0.3, 0.2]])
    return error


@dataclass(frozen=True)
class Capture:
    """An image that claims to lie on `grid`. Its pixel p really shows what the grid has at `error(p)`.

    `valid` tells which pixels (..., 2) hold data. A `deformation` is added to p first; only a template may have one.
    """

    landscape: Landscape
    sensor: Sensor
    grid: Grid
    pixel: float
    error: Polynomial | None = None
    seed: int = 0
    valid: Callable[[np.ndarray], np.ndarray] | None = None
    deformation: PointMap | None = None

    def ground(self, pixels: np.ndarray) -> np.ndarray:
        """The points of the landscape that pixels (..., 2) show."""
        return self.sensor.ground(self.landscape, self._apparent(pixels))

    def pixels(self, ground: np.ndarray) -> np.ndarray:
        assert self.deformation is None
        apparent = reproject(self.sensor.apparent(self.landscape, ground), self.landscape.crs, self.grid.crs)
        pixels = self.grid.to_pixels(apparent)
        return self.error.inverse(pixels) if self.error else pixels

    def render(self, window: Window | None = None) -> np.ndarray:
        """NaN where there is no data."""
        rows, cols = window or whole(self.grid.shape)
        pixels = mesh(np.arange(cols.start, cols.stop), np.arange(rows.start, rows.stop)) + 0.5
        valid = self.valid(pixels) if self.valid else np.True_
        if not valid.any():
            return np.full(pixels.shape[:2], np.nan)
        random = np.random.default_rng([self.landscape.seed, self.seed, rows.start, cols.start])
        return np.where(
            valid, self.sensor.record(self.landscape, self._apparent_mesh(pixels), self.pixel, random), np.nan
        )

    def write(self, path: Path, dtype: str = "float32", georeferenced: bool = True, part: Window | None = None) -> Path:
        """All of it, or a `part`. Integer types get untagged zeros for no data, as many products do."""
        floats, part = np.dtype(dtype).kind == "f", part or whole(self.grid.shape)
        transform = affine.compose(self.grid.transform, affine.translation(*window_origin(part)))
        grid = Grid(self.grid.crs if georeferenced else None, transform, window_shape(part))

        def pixels(window: Window) -> np.ndarray:
            values = self.render(moved(window, *window_origin(part)))
            return values if floats else np.rint(np.nan_to_num(values))

        write_band(path, grid, pixels, dtype=dtype, nodata=np.nan if floats else None, tags={SIMULATED: "yes"})
        return path

    def _apparent_mesh(self, pixels: np.ndarray) -> np.ndarray:
        """`_apparent` of a mesh, exact at every 16th pixel and straight between."""
        if self.deformation or (self.error and self.error.perspective):
            return self._apparent(pixels)
        nodes = [np.arange(0, side + _STEP, _STEP) for side in pixels.shape[:2]]
        exact = self._apparent(mesh(nodes[1], nodes[0]) + pixels[0, 0])
        return bilinear(exact, (pixels - pixels[0, 0]) / _STEP)

    def _apparent(self, pixels: np.ndarray) -> np.ndarray:
        pixels = pixels + self.deformation(pixels) if self.deformation else pixels
        claimed = self.grid.to_ground(self.error(pixels) if self.error else pixels)
        return reproject(claimed, self.grid.crs, self.landscape.crs)


@dataclass(frozen=True)
class SimulatedPair:
    reference: Capture
    template: Capture

    def write(self, folder: Path) -> tuple[Path, Path]:
        folder.mkdir(parents=True, exist_ok=True)
        return self.reference.write(folder / "reference.tif"), self.template.write(folder / "template.tif")

    def deformed(self, family: Family, seed: int = 0) -> "SimulatedPair":
        bent = replace(self.template, deformation=deformation(family, self.template.grid.shape, seed))
        return replace(self, template=bent)

    def elevation(self) -> Capture:
        """A DEM under the reference and around it."""
        rows, cols = self.reference.grid.shape
        transform = affine.compose(self.reference.grid.transform, affine.translation(-128, -128))
        grid = Grid(self.reference.grid.crs, transform, (rows + 256, cols + 256))
        return Capture(self.reference.landscape, Sensor("dem"), grid, self.reference.pixel, seed=2)

    def check_points(self, count: int = 9) -> tuple[np.ndarray, np.ndarray]:
        """Template pixels all over the overlap, out to its edges, and their true places in the reference."""
        pixels = lattice(self.template.grid.shape, 4 * count)
        shared = pixels[self._shared(pixels)[0]]
        pixels = lattice((1, 1), count) * np.ptp(shared, axis=0) + shared.min(axis=0)
        kept, truth = self._shared(pixels)
        return pixels[kept], truth[kept]

    def errors(self, registration: Registration, count: int = 9) -> tuple[np.ndarray, np.ndarray]:
        """The true error (n, 2) and the predicted sigma (n,) at up to `count`² points, in reference pixels."""
        pixels, truth = self.check_points(count)
        return registration.to_reference(pixels) - truth, registration.sigma(pixels)

    def _shared(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        truth = self.reference.pixels(self.template.ground(pixels))
        kept = inside(truth, self.reference.grid.shape)
        for capture, points in ((self.reference, truth), (self.template, pixels)):
            kept &= capture.valid(points) if capture.valid else True
        return kept, truth


def simulate_pair(
    reference: Sensor,
    template: Sensor,
    landscape: Landscape,
    shape: Shape = (400, 400),
    error: Polynomial | None = None,
    pixel: float = 30.0,
) -> SimulatedPair:
    """Two images that claim the same grid; the template is wrong by `error`."""
    grid = Grid(landscape.crs, (pixel, 0.0, 450_000.0, 0.0, -pixel, 5_400_000.0), shape)
    return SimulatedPair(
        Capture(landscape, reference, grid, pixel), Capture(landscape, template, grid, pixel, error, seed=1)
    )
