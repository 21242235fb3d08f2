"""The fixed scenes that new ones are matched to, from the copies of their pixels that the stack's folder keeps."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import luigi
import numpy as np
from luigi.parameter import ParameterVisibility

from rae_core.errors import RaeError
from rae_core.model.uncertainty import Uncertainty
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import Location, listing
from rae_core.stages.stack.adjust import SceneCorrection, plane_over
from rae_core.stages.stack.block.layout import placed_node
from rae_core.stages.stack.edges import Node
from rae_core.stages.stack.frames import StackFrame
from rae_core.stages.stack.partners import Box, Sketch, worth_keeping
from rae_core.stages.stack.ties import FixedCorrection
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.record import PARTNERS, Partner
from rae_tasks.planning.options import OPTIONS
from rae_tasks.planning.parameters import PathParameter
from rae_tasks.stages.base import JobParameter
from rae_tasks.stages.survey import SceneSurvey
from rae_tasks.storage.atomic import replacing
from rae_tasks.workflows.request import is_gone
from rae_tasks.workflows.stack.listing import Listed, notice
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.scenes import PlannedScene, day_of, plan_scene


@dataclass(frozen=True)
class AtHand:
    """A `partner`, with the `scene` to make its copy from if the folder has none yet."""

    partner: Partner
    scene: PlannedScene | None = None

    @classmethod
    def of(cls, scene: PlannedScene, sketch: Sketch, corrected: bool = False) -> "AtHand":
        file = f"{sketch.name}-{scene.key[:8]}.tif"
        pixel = scene.job.template.frame.file_pixels() if scene.is_picture else None
        return cls(Partner(sketch, file, scene.job.template.light, corrected, pixel), scene)


class KeepPixels(RaeTask):
    """Copy a scene's working image to the file `out`, so that later scenes can be matched to it without its input."""

    out: PathParameter = PathParameter(positional=False)
    job: JobParameter = JobParameter(significant=False, visibility=ParameterVisibility.HIDDEN, positional=False)

    @property
    def folder(self) -> str:
        return str(location(self.out).parent)

    def complete(self) -> bool:
        return location(self.out).is_file() and not _is_broken(location(self.out))

    def run(self) -> None:
        from rae_core.raster.write.stack_rasters import write_working_image

        relief = SceneSurvey(job=self.job, image="template").prepared()
        with contextlib.ExitStack() as files, replacing(location(self.out)) as partial:
            write_working_image(partial, relief.open(files).pixels, relief.load().frame.grid, self.job.simulated)


def _is_broken(copy: Location) -> bool:
    """As earlier releases left a copy on a full disk."""
    from rae_core.raster.write.geotiff import is_whole

    return isinstance(copy, Path) and not is_whole(copy)


def keeping(plan: StackPlan, kept: dict[str, AtHand]) -> dict[str, luigi.Task]:
    """The task that copies each partner that has no copy yet."""
    return {
        name: KeepPixels(out=plan.out / PARTNERS / each.partner.file, job=each.scene.job)
        for name, each in kept.items()
        if each.scene
    }


def at_hand(plan: StackPlan, frame: StackFrame, fixed: set[str]) -> dict[str, AtHand]:
    """The partners among the `fixed` scenes. If their copies are lost, they are chosen anew from what is left."""
    assert plan.archive.memory is not None
    remembered = {name: each for name, each in plan.archive.memory.partners.items() if name in fixed}
    folder_of_copies = plan.out / PARTNERS
    present = {name for name in listing(folder_of_copies) if not _is_broken(folder_of_copies / name)}
    found = {name: AtHand(each) for name, each in remembered.items() if each.file in present}
    if found and len(found) == len(remembered):
        return found
    sketches = {name: each.partner.sketch for name, each in found.items()}
    for name in sorted(fixed - found.keys()):
        if _inputs_of(plan, name):
            sketches[name] = _sketch_of(plan, frame, name)
    for name in sorted(worth_keeping(list(sketches.values())) - found.keys()):
        if recovered := _recovered(plan, sketches[name]):
            found[name] = recovered
    return found


def partner_scene(plan: StackPlan, at_hand: AtHand) -> PlannedScene | None:
    """The scene to match with; None if its copy is damaged."""
    if at_hand.scene:
        return at_hand.scene
    partner = at_hand.partner
    about = {"template_kind": partner.sketch.kind, "template_guess_fill": "off", "template_sun_azimuth": partner.light}
    if partner.picture_pixel or (plan.archive.memory and plan.archive.memory.working.crs is None):
        about["template_georeferencing"] = "none"  # the copy of a picture has a geotransform
    path = plan.out / PARTNERS / partner.file
    try:
        return plan_scene(_listed(plan, partner.sketch.name, str(path), about), plan.out)
    except RaeError as error:
        notice(f"{error} It is the copy of a fixed scene, which is not matched to. Delete it to have it made again.")
        return None


def partner_node(plan: StackPlan, frame: StackFrame, at_hand: AtHand, node: Node) -> Node:
    """A picture's `node` where the archive has placed it; any other as it is."""
    partner = at_hand.partner
    if not partner.picture_pixel or partner.corrected:
        return node
    pixel = 1.0 if at_hand.scene else partner.picture_pixel
    name = partner.sketch.name
    geometry = plan.archive.result(name).geometry if plan.archive.has_result(name) else None
    stored = geometry.template.georeference if geometry else frame.output
    if stored.method == "none" and abs(pixel - 1) < 1e-6:
        return node
    pixels = stored.lattice(9)
    places = frame.working.to_pixels(stored.to_ground(pixels, frame.working.crs))
    return placed_node(frame, node, np.hstack([pixels / pixel, places]))


def held_by(plan: StackPlan, frame: StackFrame, partner: Partner, node: Node) -> FixedCorrection:
    """The correction that the archive holds for a partner, whose pixels are at hand in the window of `node`."""
    if not plan.archive.has_result(partner.sketch.name):  # the reference, which is exact
        model = node.identity(1)
        covariance = np.zeros((len(model.parameters),) * 2)
        exact = SceneCorrection(model, Uncertainty(covariance, 0.0, np.zeros((2, 2)), node.frame.grid.shape))
        level = plane_over(node, np.zeros((1, 1))), np.zeros((1, 1))
        return FixedCorrection(exact, node.origin, level if node.kind == "dem" else None)
    result = plan.archive.result(partner.sketch.name)
    assert result.geometry is not None
    geometry, plane = result.geometry, result.vertical.plane if result.vertical else None
    heights = (plane.surface, plane.covariance) if plane else None
    if partner.corrected and plan.options.pair.vertical == "off":
        heights = None  # they were not corrected with the rest
    correction = SceneCorrection(geometry.model, geometry.uncertainty)
    return FixedCorrection(correction, frame.origin(geometry.template), heights, partner.corrected)


def box_of(origin: np.ndarray, shape: tuple[int, int]) -> Box:
    """Of a window of the stack's lattice."""
    left, top = origin.round(3).tolist()
    return left, top, left + shape[1], top + shape[0]


def _sketch_of(plan: StackPlan, frame: StackFrame, name: str) -> Sketch:
    record = plan.archive.records[name]
    window, sigma = frame.working, 0.0  # a reference gave the stack its grid
    origin = np.zeros(2)
    if plan.archive.has_result(name):
        result = plan.archive.result(name)
        assert result.geometry is not None
        assert result.sigma is not None
        window, origin, sigma = result.geometry.template.grid, frame.origin(result.geometry.template), result.sigma.mean
    return Sketch(name, record.kind or "optical", box_of(origin, window.shape), day_of(_date(record.date)), sigma)


def _inputs_of(plan: StackPlan, name: str) -> list[tuple[Listed, bool]]:
    """What may still show a fixed scene, best first, and whether its pixels are corrected already."""
    record, found = plan.archive.records[name], []
    if name in plan.scenes or name in plan.listed:
        found.append((plan.scenes[name].listed if name in plan.scenes else plan.listed[name], False))
    own = {key: value for key, value in plan.shared.items() if OPTIONS[key].group == "template"}
    found.append((_listed(plan, name, record.path, own), False))
    memory, registered = plan.archive.memory, plan.out / name / folder.REGISTERED
    if registered.is_file() and not (memory and memory.extent):  # a picture's would no longer start at its first pixel
        found.append((_listed(plan, name, str(registered), {"template_kind": record.kind}), True))
    return [(listed, corrected) for listed, corrected in found if not is_gone(listed.paths[0])]


def _recovered(plan: StackPlan, sketch: Sketch) -> AtHand | None:
    for listed, corrected in _inputs_of(plan, sketch.name):
        with contextlib.suppress(RaeError):
            scene = plan_scene(listed, plan.out)
            if corrected or not plan.archive.has_changed(sketch.name, scene.source):
                return AtHand.of(scene, sketch, corrected)
    return None


def _listed(plan: StackPlan, name: str, path: str, about: Mapping[str, object]) -> Listed:
    """A fixed scene with this run's options for a pair, and with `about` in place of those for an image."""
    options = {key: value for key, value in plan.shared.items() if OPTIONS[key].group in ("pair", "method")}
    options |= {key: value for key, value in about.items() if value is not None}
    return Listed(name, (path,), options, _date(plan.archive.records[name].date))


def _date(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None
