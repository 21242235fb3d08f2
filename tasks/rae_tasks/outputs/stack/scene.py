"""The folder of one scene of a stack: an ordinary result."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import luigi
from luigi.parameter import ParameterVisibility

from rae_core.products.registration import Geometry, Registration
from rae_core.raster.masks.exclusion import Mask
from rae_core.raster.read.source import SIMULATED, Source
from rae_core.raster.stores.names import location
from rae_core.stages.vertical.record import HeightPlane, Mode
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs import folder
from rae_tasks.outputs.corrections import with_corrections
from rae_tasks.outputs.item import Scene, write_item
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.result_file import RESULT, result_text
from rae_tasks.planning.parameters import PathParameter
from rae_tasks.storage.atomic import scratch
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

    A scene that is `one_band` of a file gets no rasters, since those would give its correction to every band.
    """

    result: Result
    source: Source
    resampling: Literal["auto", "nearest", "bilinear", "cubic", "cubic6"]
    export: bool
    vertical: Mode
    scene: Scene
    dems: tuple[StackDem, StackDem] | None = None
    one_band: bool = False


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
            if work.export:
                result = _export(work, result, draft)
            sizes = {path.name: path.stat().st_size for path in sorted(draft.iterdir())}
            (draft / RESULT).write_text(result_text(replace(result, files=sizes)), "utf-8")
            folder.move_in(location(self.out), draft)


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
        write_difference(paths, other, own, vertical, output_like(work.dems[1].geometry, work.source))
    return replace(work.result, vertical=replace(vertical, against=work.dems[0].name))


def _export(work: SceneWork, result: Result, draft: Path) -> Result:
    from rae_core.products import maps, rasters
    from rae_core.products.heights import lowering_of
    from rae_core.products.stack import output_like
    from rae_tasks.outputs.report.html import render
    from rae_tasks.outputs.summary import summary_rows

    if result.registered and not work.one_band:
        registration = registration_of(result)
        grid, lower = (
            output_like(registration.geometry, work.source),
            lowering_of(registration, result.vertical, work.source.band),
        )
        rasters.write_on_reference_grid(
            draft / folder.REGISTERED, registration, grid, work.source, work.resampling, lower
        )
        maps.write_accuracy(draft / folder.ACCURACY, registration, grid, {SIMULATED: "yes"} if result.simulated else {})
        result = with_corrections(result, work.source, draft)
    page = render("scene.html", result=result, title=work.scene.name, summary=summary_rows(result))
    (draft / folder.REPORT).write_text(page, "utf-8")
    if not work.one_band:
        write_item(draft, result, work.source, work.scene)
    return result
