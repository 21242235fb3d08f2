"""The folder of one scene of a stack: an ordinary result."""

import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import luigi
from luigi.parameter import ParameterVisibility

from rae_core.geometry.grid import Window
from rae_core.geometry.windows import Bounds, window_of
from rae_core.products.registration import Geometry, Registration
from rae_core.products.velocity import velocity_of
from rae_core.raster.masks.exclusion import Mask
from rae_core.raster.read.source import SIMULATED, Source
from rae_core.raster.stores.names import location
from rae_core.stages.vertical.record import HeightPlane, Mode
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs import folder
from rae_tasks.outputs.assumed import with_assumptions
from rae_tasks.outputs.corrections import with_corrections
from rae_tasks.outputs.item import Scene, write_item
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.result_file import FIELD, RESULT, result_text
from rae_tasks.planning.parameters import PathParameter
from rae_tasks.storage.atomic import scratch
from rae_tasks.storage.copies import local_copy
from rae_tasks.storage.serialization import from_builtins


@dataclass(frozen=True)
class StackDem:
    """A DEM of the stack, with its corrections in plan and in height."""

    name: str
    source: Source
    mask: Mask | None
    geometry: Geometry
    plane: HeightPlane


@dataclass(frozen=True)
class SceneWork:
    """All that goes into a scene's folder. A DEM has `dems`: the one that it is compared with, and itself.

    A scene that is `one_band` of a file gets no rasters, since those would give its correction to every band. The
    rasters cover the stack's grid, or a `part` of it. `field` is the file of its field, which spans the `dates`.
    """

    result: Result
    source: Source
    resampling: Literal["auto", "nearest", "bilinear", "cubic", "cubic6"]
    export: bool
    vertical: Mode
    scene: Scene
    dems: tuple[StackDem, StackDem] | None = None
    one_band: bool = False
    part: Bounds | None = None
    mask: Mask | None = None
    field: str | None = None
    dates: tuple[str, str] | None = None

    @property
    def window(self) -> Window | None:
        return window_of(self.part) if self.part else None


class PublishScene(RaeTask):
    """Write one scene's folder. `work` is a `SceneWork` as JSON, and `digest` that of its result."""

    out: PathParameter = PathParameter(positional=False)
    digest: luigi.Parameter[str] = luigi.Parameter(positional=False)
    work: luigi.Parameter[str] = luigi.Parameter(
        significant=False, visibility=ParameterVisibility.HIDDEN, positional=False
    )

    @property
    def folder(self) -> str:
        return str(self.out)

    def complete(self) -> bool:
        return folder.holds(location(self.out), self.digest)

    def run(self) -> None:
        from rae_core.util.threads import serial_libraries

        if self.complete():
            return
        work = from_builtins(json.loads(self.work), SceneWork)
        with serial_libraries(), scratch(location(self.out)) as draft:
            draft.mkdir()
            result = _with_heights(work, draft) if work.dems else work.result
            if work.field:
                result = _with_field(work, result, draft)
            if work.export:
                result = _export(work, result, draft)
            sizes = {path.name: path.stat().st_size for path in sorted(draft.iterdir())}
            (draft / RESULT).write_text(result_text(replace(result, files=sizes)), "utf-8")
            folder.move_in(location(self.out), draft)


def _with_field(work: SceneWork, result: Result, draft: Path) -> Result:
    assert work.field is not None
    shutil.copyfile(local_copy(location(work.field)), draft / FIELD)
    result = replace(result, folder=str(draft))
    return replace(result, velocity=velocity_of(registration_of(result), *work.dates)) if work.dates else result


def _with_heights(work: SceneWork, draft: Path) -> Result:
    from rae_core.products.difference import write_difference
    from rae_core.products.heights import PlacedDem, compare_in_stack
    from rae_core.products.stack import output_like

    assert work.dems is not None
    other, own = (PlacedDem(dem.source, dem.mask, Registration(dem.geometry), dem.plane) for dem in work.dems)
    vertical = compare_in_stack(other, own, work.vertical)
    if vertical is None:
        return work.result
    if work.export and work.vertical != "off":
        paths = draft / folder.DIFFERENCE, draft / folder.DIFFERENCE_SIGMA
        grid = output_like(work.dems[1].geometry, work.source, bool(work.part))
        write_difference(paths, other, own, vertical, grid, work.window)
    return replace(work.result, vertical=replace(vertical, against=work.dems[0].name))


def _export(work: SceneWork, result: Result, draft: Path) -> Result:
    from rae_core.products import maps, rasters
    from rae_core.products.heights import lowering_of
    from rae_core.products.stack import output_like
    from rae_tasks.outputs.report.html import render
    from rae_tasks.outputs.summary import summary_rows

    if result.registered and not work.one_band:
        registration = registration_of(result)
        grid, part = output_like(registration.geometry, work.source, bool(work.part)), work.window
        lower = lowering_of(registration, result.vertical, work.source.band)
        assumed = rasters.write_on_reference_grid(
            draft / folder.REGISTERED, registration, grid, work.source, work.resampling, lower, part
        )
        tags, displacement = {SIMULATED: "yes"} if result.simulated else {}, draft / folder.DISPLACEMENT
        if registration.field:
            maps.write_displacement(
                displacement, registration, grid, (None, work.mask), tags, draft / folder.ACCURACY, part, result.axes
            )
        else:
            maps.write_accuracy(draft / folder.ACCURACY, registration, grid, tags, part)
        if result.velocity:
            maps.write_velocity(draft / folder.VELOCITY, displacement, registration, result.velocity, result.axes)
        assumed = [each.of("template") for each in assumed if each.of("template") not in result.assumptions]
        result = with_assumptions(with_corrections(result, work.source, draft), assumed)
    page = render("scene.html", result=result, title=work.scene.name, summary=summary_rows(result))
    (draft / folder.REPORT).write_text(page, "utf-8")
    if not work.one_band:
        write_item(draft, result, work.source, work.scene)
    return result
