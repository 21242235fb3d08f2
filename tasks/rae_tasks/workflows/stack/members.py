"""The scenes that take part in a run, in the order in which they choose their edges."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from rae_core.errors import InputError, RaeError, RefusedError
from rae_core.geometry import affine
from rae_core.raster.georeference.georeference import Georeference
from rae_core.stages.stack.edges import Node
from rae_core.stages.stack.frames import Footprint, StackFrame
from rae_core.stages.stack.graph import DATUM, ScenePair
from rae_core.stages.stack.partners import Sketch, shortlist
from rae_core.stages.stack.screen import Thumbnail
from rae_core.stages.stack.ties import FixedCorrection
from rae_tasks.outputs.folder import PREVIOUS
from rae_tasks.outputs.result_file import RESULT
from rae_tasks.stages.survey import Survey
from rae_tasks.workflows.stack.listing import notice
from rae_tasks.workflows.stack.partners import AtHand, at_hand, box_of, held_by, partner_node, partner_scene
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.scenes import PlannedScene, day_of

Errors = Mapping[object, RaeError]  # of the tasks that have failed


@dataclass(frozen=True)
class StackMember:
    """`placement` takes the scene's own working pixels to the stack's. A fixed scene has what is `held` for it.

    `survey` is without its thumbnail, which is read when it is needed.
    """

    scene: PlannedScene
    survey: Survey
    footprint: Footprint
    placement: affine.AffineCoefficients
    node: Node
    held: FixedCorrection | None = None

    @property
    def name(self) -> str:
        return self.scene.name

    @property
    def band(self) -> int:
        return self.survey.band

    @property
    def kind_is_guessed(self) -> bool:
        """Whether no option, metadata or name says what kind of image it is."""
        image = self.scene.job.template
        return image.source.kind is None and image.reading.hint is None

    @property
    def is_picture(self) -> bool:
        return self.scene.is_picture

    @property
    def is_masked(self) -> bool:
        return self.scene.job.template.mask is not None

    @property
    def pixel(self) -> float:
        """Its own working pixel, in the stack's."""
        return affine.pixel_size(affine.linear_part(self.placement))

    def thumbnail(self) -> Thumbnail:
        pixels = self.scene.survey.output().load(Survey).thumbnail
        assert pixels is not None
        return Thumbnail(pixels, affine.compose(self.placement, affine.scaling(self.survey.factor)))

    def sketch(self, sigma: float = 0.0, placed: Node | None = None) -> Sketch:
        node = placed or self.node
        box = box_of(node.origin, node.frame.grid.shape)
        return Sketch(self.name, self.node.kind, box, day_of(self.scene.date), sigma)


@dataclass(frozen=True)
class Members:
    """A scene's number is its place in `all`, and a `reference` is the first. `problems` are those of the others.

    A run that adds to `fixed` scenes has some of them `at_hand`, and those that the new ones need come first in
    `all`. Any other run inherits the `edges` that an earlier one tried, the scenes that have `chosen` theirs, and
    those that are `settled` because they lost none.
    """

    all: list[StackMember]
    reference: int | None
    frame: StackFrame | None
    problems: dict[str, RaeError]
    edges: list[ScenePair] = field(default_factory=list)
    chosen: set[int] = field(default_factory=set)
    settled: set[int] = field(default_factory=set)
    fixed: set[str] = field(default_factory=set)
    at_hand: dict[str, AtHand] = field(default_factory=dict)

    @property
    def free(self) -> list[int]:
        """The scenes whose corrections are to be found."""
        return [number for number, member in enumerate(self.all) if member.held is None]


def gather(plan: StackPlan, errors: Errors) -> Members:
    """Once the surveys of the plan's active scenes have run."""
    surveys, problems = _surveys(plan, errors)
    if plan.keep_fixed and plan.archive.fixed:
        return _joining_an_archive(plan, surveys, problems)
    if not surveys:
        return Members([], None, None, problems)
    known = {name: place for place, name in enumerate(_unchanged(plan))}
    scenes = sorted(
        _by_date([plan.scenes[name] for name in surveys]),
        key=lambda scene: (scene.name != plan.reference, scene.is_picture, known.get(scene.name, math.inf)),
    )
    frame = frame_of(scenes[:1] if plan.reference else scenes)
    members = _placed(scenes, surveys, frame, problems, takes_pictures=bool(plan.reference))

    numbers = {member.name: number for number, member in enumerate(members) if member.name in known}
    edges, settled = [], set(numbers.values())
    for edge in plan.archive.stack.edges if plan.archive.stack else ():
        ends = sorted(numbers[name] for name in (edge.reference, edge.template) if name in numbers)
        if len(ends) == 2:
            edges.append((ends[0], ends[1]))
        elif edge.used:
            settled -= set(ends)
    chosen = {number for pair in edges for number in pair}
    return Members(members, 0 if plan.reference else None, frame, problems, edges, chosen, settled & chosen)


def _joining_an_archive(plan: StackPlan, surveys: dict[str, Survey], problems: dict[str, RaeError]) -> Members:
    """The new scenes, after the few fixed ones that they may be matched to."""
    memory = plan.archive.memory
    assert memory is not None
    frame = StackFrame(memory.working, memory.output, memory.crs, memory.extent)
    fixed = _still_fixed(plan)
    scenes = sorted(_by_date([plan.scenes[name] for name in surveys]), key=lambda scene: scene.is_picture)
    new = _placed(scenes, surveys, frame, problems, takes_pictures=True)
    kept = at_hand(plan, frame, fixed)
    if new and not kept:
        raise InputError(
            f"{plan.out} holds no pixels of its fixed scenes, and their inputs are not at hand. List some of those "
            "inputs beside the new scenes, or drop --keep-fixed to adjust every scene again."
        )
    sketches = sorted((each.partner.sketch for each in kept.values()), key=lambda each: (each.day or 0, each.name))
    wanted = {name for each in new for name in shortlist(each.sketch(), each.footprint.reach * each.pixel, sketches)}
    if any(each.is_picture for each in new):  # they may lie anywhere
        wanted = set(kept)
        sketches.sort(key=lambda sketch: kept[sketch.name].partner.picture_pixel is not None)
    partners = []
    for name in (sketch.name for sketch in sketches if sketch.name in wanted):
        scene = partner_scene(plan, kept[name])
        survey = _survey_of(scene) if scene else None  # which runs here, since only a few are needed
        if scene and survey and not survey.problem:
            member = _member(scene, survey, frame)
            node = partner_node(plan, frame, kept[name], member.node)
            partners.append(replace(member, node=node, held=held_by(plan, frame, kept[name].partner, node)))
    numbers = set(range(len(partners)))
    return Members(partners + new, None, frame, problems, [], numbers, numbers, fixed, kept)


def _still_fixed(plan: StackPlan) -> set[str]:
    """Raises `InputError` if a fixed scene's result has been replaced. One whose folder was deleted has left."""
    archive, fixed = plan.archive, set(plan.fixed)
    for name in sorted(plan.changed):
        notice(f"{plan.scenes[name].source.name} has changed, so its correction is found anew.")
    for name in sorted(filter(archive.has_result, plan.fixed)):
        if archive.is_whole(name):
            continue
        if name in plan.listed or (plan.out / name / RESULT).is_file() or (plan.out / name / PREVIOUS).is_dir():
            archive.result(name)
        else:
            notice(f"{plan.out / name} has been deleted, so that scene leaves the stack.")
            fixed.remove(name)
    return fixed


def _by_date(scenes: list[PlannedScene]) -> list[PlannedScene]:
    """Undated scenes come last, in the order given."""
    return sorted(scenes, key=lambda scene: (scene.date, scene.name) if scene.date else (datetime.max, ""))


def _survey_of(scene: PlannedScene) -> Survey:
    return replace(scene.survey.output().load(Survey), thumbnail=None)


def _surveys(plan: StackPlan, errors: Errors) -> tuple[dict[str, Survey], dict[str, RaeError]]:
    """Those of the usable scenes, and the problems of the others."""
    surveys, problems = {}, dict(plan.problems)
    for name, scene in plan.active.items():
        if error := errors.get(scene.survey):
            problems[name] = error
        elif (survey := _survey_of(scene)).problem:
            problems[name] = RefusedError(survey.problem) if survey.overcast else InputError(survey.problem)
        else:
            surveys[name] = survey
    if plan.reference in problems:
        raise problems[plan.reference]
    dems = sum(survey.kind == "dem" for survey in surveys.values())
    if plan.options.pair.vertical != "off" and dems < 2 and not problems and not plan.fixed:
        raise InputError(
            f"--vertical needs two DEMs, and this stack has {'one' if dems else 'none'}. Drop it, or if the scenes "
            "are DEMs add --template-kind dem."
        )
    return surveys, problems


def _unchanged(plan: StackPlan) -> list[str]:
    """The scenes whose edges still stand, in the order in which they chose them."""
    archive = plan.archive
    if archive.memory is None or archive.reference != plan.reference:
        return []
    both = plan.scenes.keys() & archive.records.keys()
    return [
        name for name in archive.memory.order if name in both and plan.scenes[name].key == archive.records[name].key
    ]


def frame_of(scenes: Sequence[PlannedScene]) -> StackFrame:
    """That of the first scene with the commonest CRS and pixel size; of two as common, the finer."""
    grids = [scene.job.reference.frame.grid for scene in scenes]
    sorts = [(grid.crs, float(f"{grid.pixel_size:.2g}")) for grid in grids]
    systems, counts = Counter(grid.crs for grid in grids), Counter(sorts)
    anchor = scenes[sorts.index(max(sorts, key=lambda sort: (systems[sort[0]], counts[sort], -sort[1])))]
    return StackFrame.like(anchor.job.reference.frame, anchor.job.reference.source.crs)


def _placed(
    scenes: list[PlannedScene],
    surveys: dict[str, Survey],
    frame: StackFrame,
    problems: dict[str, RaeError],
    takes_pictures: bool,
) -> list[StackMember]:
    """The scenes that fit into the frame. The others are added to the `problems`."""
    members = []
    for scene in scenes:
        try:
            _check_placement(scene, frame, takes_pictures)
            members.append(_member(scene, surveys[scene.name], frame))
        except InputError as error:
            problems[scene.name] = error
    return members


def _check_placement(scene: PlannedScene, frame: StackFrame, takes_pictures: bool) -> None:
    """Pictures can be placed on a map only if something holds that map in place."""
    if frame.working.crs is None and not scene.is_picture:
        raise InputError(
            f"{scene.source.name}: it has its own georeferencing, and the stack has none. Give it as --reference to "
            "place the pictures on it, or treat all as pictures with --template-georeferencing none."
        )
    if frame.working.crs and scene.is_picture and not takes_pictures:
        raise InputError(
            f"{scene.source.name}: it has no georeferencing, and the stack has. Give a georeferenced scene as "
            "--reference, and it will be placed on that."
        )


def _member(scene: PlannedScene, survey: Survey, frame: StackFrame) -> StackMember:
    own, working = scene.job.template, frame.working
    georeference = own.source.georeference
    if scene.is_picture and working.crs:  # until its edges place it
        georeference = Georeference("none", working.crs, georeference.shape, working.transform)
    window = frame.window_for(georeference)
    if window is None:
        raise InputError(f"{own.source.name}: it lies outside the stack's coordinate system. Check its georeferencing.")
    assert survey.valid is not None
    footprint = Footprint(own.frame, survey.valid, survey.kind, day_of(scene.date) or math.nan, scene.job.max_shift)
    node = Node(window, frame.origin(window), survey.kind)
    return StackMember(scene, survey, footprint, footprint.placement(frame.working), node)


def times_of(plan: StackPlan, members: Members, root: int) -> list[float]:
    """Each scene's since that of the root: in days, or in places of the order if any date is unknown."""
    days = np.array([member.footprint.day for member in members.all])
    if np.isnan(days).any():
        return [float(number - max(root, 0)) for number in range(len(days))]
    record = plan.archive.records.get(plan.archive.root or "") if root == DATUM else None
    start = day_of(datetime.fromisoformat(record.date)) if record and record.date else days[max(root, 0)]
    return list(days - start)
