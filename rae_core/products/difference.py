"""The difference of two registered DEMs at each place, and its error."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.geometry.grid import Window, grown, mesh, moved, tiles, whole, window_origin, window_shape
from rae_core.geometry.interpolation import bilinear_on_mesh
from rae_core.model.polynomial_model import prediction_variance
from rae_core.products.heights import PlacedDem, without_field
from rae_core.products.registration import Registration
from rae_core.raster.grids.cropping import cropped
from rae_core.raster.grids.warp import SMOOTH_STEP
from rae_core.raster.read.datums import crs_of_heights
from rae_core.raster.read.source import Source
from rae_core.raster.write.export import map_writer, placement_like, write_metres
from rae_core.stages.vertical.differences import Derivatives
from rae_core.stages.vertical.record import Vertical

# For a window of the reference's grid: the template's heights less the reference's, and the reference's own
ReadDifference = Callable[[Window], tuple[np.ndarray, np.ndarray]]
_TILE = (1024, 1024)


@dataclass(frozen=True)
class DifferenceTile:
    """Differences (rows, cols) in metres, NaN without data, and the three errors of each as standard deviations.

    `scatter` is random. `fit`, that of the vertical correction, is shared by neighbours. So is that of the position,
    whose effect depends on the aspect: `position` (rows, cols, 2) has it with its sign, for each axis.
    """

    values: np.ndarray
    scatter: np.ndarray
    fit: np.ndarray
    position: np.ndarray

    @property
    def sigma(self) -> np.ndarray:
        variance = self.scatter**2 + self.fit**2 + np.sum(self.position**2, axis=-1)
        return np.where(np.isnan(self.values), np.nan, np.sqrt(variance))


@dataclass(frozen=True)
class DifferenceMap:
    """On the reference's grid. `registration` and `vertical` are the template's."""

    read: ReadDifference
    registration: Registration
    vertical: Vertical

    def tile(self, window: Window) -> DifferenceTile:
        vertical = self.vertical
        assert vertical.scatter is not None
        values, heights = self.read(grown(window, 1))
        derivatives = Derivatives.of(heights)
        centre = np.add(window_origin(window), np.divide(window_shape(window)[::-1], 2))
        steps = self.registration.geometry.reference.georeference.steps(centre)
        of_plane, of_position = np.moveaxis(self._smooth_variances(window), -1, 0)
        of_scale = ((vertical.scale_sigma or 0.0) * (heights[1:-1, 1:-1] - vertical.plane.datum)) ** 2
        return DifferenceTile(
            values[1:-1, 1:-1],
            vertical.scatter.sigma(*derivatives.in_metres(steps)),
            np.sqrt(of_plane + np.nan_to_num(of_scale)),
            np.nan_to_num(derivatives.slopes) * np.sqrt(of_position)[..., None],
        )

    def _smooth_variances(self, window: Window) -> np.ndarray:
        """(rows, cols, 2): that of the vertical fit in m², and that of the position in pixels².

        The position is that of the polynomial. Ground that moved off it has changed, and is not misplaced.
        """
        registration, plane = without_field(self.registration), self.vertical.plane
        geometry = registration.geometry
        rows, cols = (np.arange(axis.start, axis.stop + SMOOTH_STEP, SMOOTH_STEP) + 0.5 for axis in window)
        points = registration.transform.inverse(geometry.reference.to_working(mesh(cols, rows), registration.dem))
        points = np.clip(np.nan_to_num(points), 0, geometry.template.grid.shape[::-1])
        of_plane = prediction_variance(plane.surface.terms(points), plane.covariance)
        of_position = registration.transform.variance(points) - geometry.uncertainty.widening_at(points) ** 2
        nodes = np.stack([of_plane, np.maximum(of_position, 0) * registration.file_pixels**2], axis=-1)
        rows, cols = (np.arange(side) / SMOOTH_STEP for side in window_shape(window))
        return bilinear_on_mesh(nodes, cols, rows)


@contextlib.contextmanager
def open_difference(reference: PlacedDem, template: PlacedDem) -> Iterator[ReadDifference]:
    """From the two DEMs, both corrected. Masked ground is included."""
    with reference.open(masked=False) as below, template.open(masked=False) as above:

        def read(window: Window) -> tuple[np.ndarray, np.ndarray]:
            heights = below.resampled(reference.to_file, window)
            return above.resampled(template.to_file, window) - heights, heights

        yield read


def write_difference(
    paths: tuple[Path, Path],
    reference: PlacedDem,
    template: PlacedDem,
    vertical: Vertical,
    grid: Source,
    part: Window | None = None,
) -> None:
    """The difference and its sigma, on the outputs' `grid` or a `part` of it."""
    assert template.registration is not None
    part = part or whole(grid.shape)
    placement, title = cropped(placement_like(grid), part), f"height above {Path(reference.source.name).name}"
    if placement.get("crs"):
        placement["crs"] = crs_of_heights(placement["crs"], None)
    with (
        open_difference(reference, template) as read,
        map_writer(paths[1], placement, {f"sigma of the {title}": "metre"}, {}) as write_sigma,
    ):
        differences = DifferenceMap(read, template.registration, vertical)

        def values(window: Window) -> tuple[Window, np.ndarray]:
            tile = differences.tile(moved(window, *window_origin(part)))
            write_sigma(window, tile.sigma[None])
            return window, tile.values

        write_metres(paths[0], map(values, tiles(window_shape(part), _TILE)), placement, title)
