"""Writing the folder of a fixed scene again, with the same correction."""

import contextlib
from dataclasses import replace

from rae_core.errors import RaeError
from rae_core.products.registration import Geometry
from rae_core.stages.stack.frames import StackFrame
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.result_file import FIELD
from rae_tasks.outputs.stack.scene import SceneWork, StackDem
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.request import is_gone
from rae_tasks.workflows.stack.parts import part_for
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.scenes import PlannedScene, plan_scene


def files_digest(plan: StackPlan, frame: StackFrame) -> str:
    """Of what decides a scene's files, beside its correction and its input."""
    return digest(plan.exports, frame.output, frame.extent)[:8]


def can_rewrite_all(plan: StackPlan, fixed: set[str]) -> bool:
    """Whether the input of every fixed scene is at hand, as it must be for the grid to grow."""
    with_folders = list(filter(plan.archive.has_result, fixed))
    return all(name in plan.listed and not is_gone(plan.listed[name].paths[0]) for name in with_folders)


def refreshed_work(plan: StackPlan, fixed: set[str], frame: StackFrame) -> dict[str, SceneWork]:
    """For each fixed scene that is listed, if its files are damaged, or out of date for its path, grid or options."""
    archive, works, wanted = plan.archive, {}, files_digest(plan, frame)
    for name in sorted(fixed & plan.listed.keys()):
        seen = archive.seen.get(name)
        has_moved = name in plan.scenes and plan.scenes[name].source.name != archive.records[name].path
        is_current = seen and seen.files == wanted and not has_moved and archive.is_whole(name)
        if not is_current and archive.has_result(name) and (scene := _scene(plan, name)):
            works[name] = _work(plan, scene, frame)
    return works


def _scene(plan: StackPlan, name: str) -> PlannedScene | None:
    """None if its input is not at hand."""
    with contextlib.suppress(RaeError):
        if name in plan.scenes or name in plan.listed:
            return plan.scenes.get(name) or plan_scene(plan.listed[name], plan.out)
    return None


def _work(plan: StackPlan, scene: PlannedScene, frame: StackFrame) -> SceneWork:
    before, pair = plan.archive.result(scene.name), plan.options.pair
    image = replace(before.inputs["template"], path=scene.source.name)
    key = digest(before.coefficients, scene.key, files_digest(plan, frame))
    result = replace(
        before,
        geometry=_on(frame, before),
        inputs=before.inputs | {"template": image},
        digest=key,
        folder="",
        files={},
        corrections={},
        axes=pair.axes,
    )
    dems = None
    against = before.vertical.against if before.vertical else None
    if against and not pair.no_export and plan.archive.has_result(against) and (other := _scene(plan, against)):
        dems = _dem(plan, other, frame), _dem(plan, scene, frame)
    origin = scene.job.template.origin
    item = scene.for_item({"template": origin} if origin else {})
    source = replace(scene.source, kind=image.kind, band=image.band)
    part, mask = part_for(plan, frame, _on(frame, before)), scene.job.template.mask
    field = str(plan.out / scene.name / FIELD) if before.has_field else None
    return SceneWork(
        result, source, pair.resampling, not pair.no_export, pair.vertical, item, dems, False, part, mask, field
    )


def _on(frame: StackFrame, result: Result) -> Geometry:
    """The result's geometry, with the stack's present grid for its reference file."""
    assert result.geometry is not None
    return replace(result.geometry, reference=frame.output_under(result.geometry.template))


def _dem(plan: StackPlan, scene: PlannedScene, frame: StackFrame) -> StackDem:
    result = plan.archive.result(scene.name)
    assert result.vertical is not None
    source = replace(scene.source, band=result.inputs["template"].band)
    return StackDem(scene.name, source, scene.job.template.mask, _on(frame, result), result.vertical.plane)
