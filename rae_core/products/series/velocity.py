"""The velocity of the ground, from the fields of a stack's scenes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, inside, mesh, moved, tiles, window_origin, window_shape
from rae_core.geometry.interpolation import bilinear_on_mesh
from rae_core.model.field import FieldEstimate
from rae_core.products.maps import Tiles
from rae_core.products.motion_axes import Axes, motion_along
from rae_core.products.rasters import node_step
from rae_core.products.registration import Registration
from rae_core.stages.stack.motion.constants import MOTION
from rae_core.stages.stack.motion.trend import Epoch, Sample, fit_rate

_TILE = (512, 512)


@dataclass(frozen=True)
class DatedField:
    """A scene's registration, with its field's `information` and `support` (rows, cols) as `scene_field` gave them."""

    epoch: Epoch
    registration: Registration
    information: np.ndarray
    support: np.ndarray
    axes: Axes

    @classmethod
    def of(cls, epoch: Epoch, registration: Registration, estimate: FieldEstimate, axes: Axes) -> "DatedField":
        return cls(epoch, registration, estimate.information, estimate.confirmed, axes)

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the ground that lay at pixels (..., 2) of the stack's grid, as in `motion_along`.

        They are its motion and sigma (3, ...), the variance (...) of this date alone, and whether it was measured.
        """
        registration, field = self.registration, self.registration.field
        assert field is not None
        frame, grid = registration.geometry.template, registration.geometry.reference
        pixels = registration.to_template_nearby(places)
        shown = inside(pixels, frame.georeference.shape)
        pixels[~shown] = frame.georeference.centre
        points = frame.to_working(pixels)
        unit = affine.pixel_size(grid.steps()) if grid.metres() else registration.file_pixels
        own = 1 / field.sample(self.information, points)
        motion = np.where(shown, np.moveaxis(motion_along(registration, pixels, self.axes), -1, 0), np.nan)
        return motion, own * unit**2, shown & (field.nearest(self.support, points) > 0)


def velocity_at(scenes: Sequence[DatedField], root: Epoch | None, places: np.ndarray) -> np.ndarray:
    """(4, ...) at pixels (..., 2) of the stack's grid: the three of `motion_along` per year, and a count.

    It counts the dates that measure the place. The date of the `root` is given if that is not among the `scenes`.
    """
    dates = np.zeros(places.shape[:-1])

    def samples() -> Iterator[Sample]:
        of_root = np.full(dates.shape, np.inf)
        for scene in scenes:
            motion, own, measured = scene.at(places)
            dates[...] += measured
            of_root = np.fmin(of_root, np.maximum(motion[2] ** 2 - own, own))
            yield scene.epoch, motion[:2], own
        if root:
            dates[...] += dates > 0
            yield root, np.zeros((2, *dates.shape)), of_root

    rate, sigma = fit_rate(samples(), MOTION.common_share)
    return np.array([*rate, sigma, np.where(np.isnan(sigma), np.nan, dates)])


def velocity_tiles(scenes: Sequence[DatedField], root: Epoch | None, part: Window) -> Tiles:
    """`velocity_at` every pixel of a `part` of the stack's grid."""
    step = min(node_step(each.registration, 1 / each.registration.file_pixels) for each in scenes)
    for tile in tiles(window_shape(part), _TILE):
        window = moved(tile, *window_origin(part))
        rows, cols = (np.arange(axis.start, axis.stop + step - 1, step) + 0.5 for axis in window)
        layers = np.moveaxis(velocity_at(scenes, root, mesh(cols, rows)), 0, -1)
        if step > 1:
            layers = bilinear_on_mesh(layers, *(np.arange(side) / step for side in window_shape(window)[::-1]))
        layers[..., 3] = np.rint(layers[..., 3])
        yield window, np.moveaxis(layers, -1, 0)
