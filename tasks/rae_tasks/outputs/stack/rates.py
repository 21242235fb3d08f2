"""What changes through a stack's dates: the displacement and the velocity of the ground, and its height."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from rae_core.geometry.grid import Window, relative, window_shape
from rae_core.model.field import FieldEstimate
from rae_core.products.maps import Tiles
from rae_core.products.motion_axes import axis_names
from rae_core.products.series.heights import DatedDem, height_rate_tiles
from rae_core.products.series.velocity import DatedField, velocity_tiles
from rae_core.products.velocity import DAYS_PER_YEAR
from rae_core.raster.stores.names import location
from rae_core.raster.write.export import Placement, map_writer
from rae_core.stages.stack.motion.trend import Epoch
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.result_file import FIELD
from rae_tasks.outputs.stack.canvas import StackCanvas
from rae_tasks.outputs.stack.record import SceneRecord, StackRecord
from rae_tasks.storage.copies import local_copy
from rae_tasks.storage.target import Hdf5Target

_BITS = 16
_YEAR = timedelta(days=DAYS_PER_YEAR)


@dataclass(frozen=True)
class Motion:
    """The registered `scenes` that have a field and a date, and the date of their `root` if that has no folder."""

    scenes: list[DatedField]
    root: Epoch | None

    @classmethod
    def of(cls, stack: StackRecord) -> "Motion | None":
        """None without fields on two dates."""
        if not (stack.memory and stack.memory.root):
            return None
        scenes = []
        for scene, epoch, result in _dated(stack):
            if result.has_field:
                registration = registration_of(result)
                estimate = Hdf5Target(local_copy(location(stack.folder) / scene.name / FIELD)).load(FieldEstimate)
                scenes.append(DatedField.of(epoch, registration, estimate, result.axes))
        apart = stack.reference and all(scene.name != stack.reference.name for scene in stack.scenes)
        root = epoch_of(stack.reference) if stack.reference and apart else None
        return cls(scenes, root) if len({*(each.epoch for each in scenes), root} - {None}) > 1 else None

    @property
    def unit(self) -> str:
        return "metre" if self.scenes[0].registration.geometry.reference.metres() else "pixel"

    @property
    def axes(self) -> tuple[str, str]:
        return axis_names(self.scenes[0].registration.geometry, self.scenes[0].axes)

    def tiles(self, part: Window) -> Tiles:
        return velocity_tiles(self.scenes, self.root, part)


def epoch_of(scene: SceneRecord) -> Epoch | None:
    """The middle of the period in which it was taken."""
    if scene.period is None:
        return None
    start, end = ((datetime.fromisoformat(each) - datetime(2000, 1, 1)) / _YEAR + 2000 for each in scene.period)
    return Epoch((start + end) / 2, (end - start) / 12**0.5)


def _dated(stack: StackRecord) -> Iterator[tuple[SceneRecord, Epoch, Result]]:
    for scene in stack.scenes:
        if scene.status == "registered" and (epoch := epoch_of(scene)):
            yield scene, epoch, stack.result(scene.name)


def write_velocity(path: Path, dates: Path, motion: Motion, part: Window, placement: Placement) -> None:
    """Three bands in `path`, and in `dates` the number of dates that measure each place."""
    names = [f"velocity {axis}" for axis in motion.axes] + ["sigma of the velocity"]
    with (
        map_writer(path, placement, dict.fromkeys(names, f"{motion.unit}/year"), {}, _BITS) as write,
        map_writer(dates, placement, {"dates that measure the place": ""}, {}, _BITS) as write_dates,
    ):
        for window, layers in motion.tiles(part):
            write(relative(window, part), layers[:3])
            write_dates(relative(window, part), layers[3:])


def velocity_array(motion: Motion, part: Window) -> np.ndarray:
    """(4, rows, cols): the bands of both files."""
    values = np.empty((4, *window_shape(part)), np.float32)
    for window, layers in motion.tiles(part):
        values[:, *relative(window, part)] = layers
    return values


def dated_dems(stack: StackRecord, canvas: StackCanvas) -> list[DatedDem]:
    """The DEMs whose heights were tied to the others; none unless they have two dates."""
    if sum(scene.kind == "dem" for scene in stack.scenes) < 2:
        return []
    found = [
        (scene, epoch, result, result.vertical, raster)
        for scene, epoch, result in _dated(stack)
        if result.vertical and (raster := canvas.raster(scene.name))
    ]
    compared = [vertical for scene, _, _, vertical, _ in found if vertical.against != scene.name]
    if not compared or len({epoch for _, epoch, *_ in found}) < 2:
        return []
    best = min(compared, key=lambda vertical: vertical.nmad_after)  # for the DEM that the others are compared with
    return [
        DatedDem(
            epoch,
            registration_of(result),
            raster,
            result.inputs["template"].band,
            vertical,
            best if vertical.against == scene.name else vertical,
        )
        for scene, epoch, result, vertical, raster in found
    ]


def write_height_rate(path: Path, dems: list[DatedDem], part: Window, placement: Placement) -> None:
    bands = {"rate of height": "metre/year", "sigma of the rate": "metre/year"}
    with map_writer(path, placement, bands, {}, _BITS) as write:
        for window, layers in height_rate_tiles(dems, part):
            write(relative(window, part), layers)
