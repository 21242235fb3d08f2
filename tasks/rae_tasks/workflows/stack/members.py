"""The usable scenes of a stack in the order in which they choose their edges, and what an earlier run hands on."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from rae_core.errors import InputError, RaeError
from rae_core.stages.stack.edges import Node
from rae_core.stages.stack.frames import Footprint, StackFrame
from rae_core.stages.stack.graph import Pair
from rae_tasks.outputs.result import Result, read_result
from rae_tasks.outputs.stack.record import STACK, StackResult, read_stack
from rae_tasks.stages.survey import Survey
from rae_tasks.workflows.stack.listing import notice
from rae_tasks.workflows.stack.plan import Scene, StackPlan

Errors = Mapping[object, RaeError]  # of the tasks that have failed


@dataclass(frozen=True)
class Member:
    scene: Scene
    band: int
    footprint: Footprint
    node: Node

    @property
    def name(self) -> str:
        return self.scene.name


@dataclass(frozen=True)
class Members:
    """A scene's number is its place in `all`, and a `reference` is the first. `problems` are those of the others.

    From an `earlier` run come the `edges` that it tried, the scenes that have `chosen` theirs, those that are
    `settled` because they lost none, and the results that stay `fixed`.
    """

    all: list[Member]
    reference: int | None
    frame: StackFrame | None
    problems: dict[str, RaeError]
    earlier: StackResult | None
    edges: list[Pair] = field(default_factory=list)
    chosen: set[int] = field(default_factory=set)
    settled: set[int] = field(default_factory=set)
    fixed: dict[int, Result] = field(default_factory=dict)


def earlier_stack(plan: StackPlan) -> StackResult | None:
    """The stack in the folder. Raises `InputError` if it is to stay fixed and cannot."""
    earlier = read_stack(plan.out) if (plan.out / STACK).is_file() else None
    if plan.keep_fixed and earlier and earlier.memory:
        for name, value in model_of(plan).items():
            if (before := earlier.memory.model.get(name)) != value:
                raise InputError(
                    f"{plan.out} was adjusted with {f'--{name} {before}' if before else f'no --{name}'}, and "
                    "--keep-fixed cannot change that. Give the same, or drop --keep-fixed to adjust every scene again."
                )
    return earlier


def model_of(plan: StackPlan) -> dict[str, object]:
    """The options that give a correction its meaning."""
    return {"reference": plan.reference, "order": plan.options.method.em.order, "vertical": plan.options.pair.vertical}


def gather(plan: StackPlan, earlier: StackResult | None, errors: Errors) -> Members:
    """Once the surveys have run."""
    problems, surveys = dict(plan.problems), {}
    for name, scene in plan.scenes.items():
        if error := errors.get(scene.survey):
            problems[name] = error
        elif (survey := scene.survey.output().load(Survey)).problem:
            problems[name] = InputError(survey.problem)
        else:
            surveys[name] = survey
    if plan.reference in problems:
        raise problems[plan.reference]
    if not surveys:
        return Members([], None, None, problems, earlier)

    memory = earlier.memory if earlier else None
    before = {each.name: each for each in (*earlier.scenes, earlier.reference) if each} if earlier else {}
    same_datum = memory is not None and memory.model["reference"] == plan.reference
    order = memory.order if memory and same_datum else []
    known = {
        name: place for place, name in enumerate(order) if name in surveys and before[name].key == plan.scenes[name].key
    }
    scenes = sorted(
        (plan.scenes[name] for name in surveys),
        key=lambda scene: (scene.name != plan.reference, known.get(scene.name, math.inf), scene.date or datetime.max),
    )
    frame = frame_of(scenes[:1] if plan.reference else scenes)
    if plan.keep_fixed and memory:
        frame = StackFrame(memory.working, memory.output, memory.crs)
    members = []
    for scene in scenes:
        try:
            members.append(_member(scene, surveys[scene.name], frame))
        except InputError as error:
            problems[scene.name] = error

    number = {member.name: place for place, member in enumerate(members)}
    pairs = [(edge.reference, edge.template) for edge in earlier.edges] if earlier else []
    chosen = known.keys() & number.keys()
    bereft = (
        {
            name
            for edge in earlier.edges
            if edge.used and not {edge.reference, edge.template} <= chosen
            for name in (edge.reference, edge.template)
        }
        if earlier
        else set()
    )
    return Members(
        members,
        0 if plan.reference else None,
        frame,
        problems,
        earlier,
        edges=[(min(number[a], number[b]), max(number[a], number[b])) for a, b in pairs if {a, b} <= chosen],
        chosen={number[name] for name in chosen},
        settled={number[name] for name in chosen - bereft},
        fixed=_fixed(members, earlier) if plan.keep_fixed and earlier else {},
    )


def frame_of(scenes: Sequence[Scene]) -> StackFrame:
    """That of the first scene with the commonest CRS and pixel size; of two as common, the finer."""
    grids = [scene.job.reference.frame.grid for scene in scenes]
    sorts = [(grid.crs, float(f"{grid.pixel_size:.2g}")) for grid in grids]
    systems, counts = Counter(grid.crs for grid in grids), Counter(sorts)
    anchor = scenes[sorts.index(max(sorts, key=lambda sort: (systems[sort[0]], counts[sort], -sort[1])))]
    return StackFrame.like(anchor.job.reference.frame, anchor.job.reference.source.crs)


def _member(scene: Scene, survey: Survey, frame: StackFrame) -> Member:
    own = scene.job.reference
    if (own.source.crs is None) != (frame.working.crs is None):
        has, others = ("no", "has") if own.source.crs is None else ("its own", "has none")
        raise InputError(
            f"{own.source.name}: it has {has} georeferencing, and the stack {others}. Give its corners in a table, "
            "or treat all as pictures with --template-georeferencing none."
        )
    window = frame.window_for(own.source.georeference)
    if window is None:
        raise InputError(f"{own.source.name}: it lies outside the stack's coordinate system. Check its georeferencing.")
    assert survey.valid is not None
    day = (scene.date - datetime.min).total_seconds() / 86400 if scene.date else math.nan
    footprint = Footprint(own.frame, survey.valid, survey.kind, day, scene.job.max_shift)
    return Member(scene, survey.band, footprint, Node(window, frame.origin(window), survey.kind))


def _fixed(members: list[Member], earlier: StackResult) -> dict[int, Result]:
    """The scenes that were registered, unless their file has since become another."""
    archive, fixed = set(earlier.memory.archive if earlier.memory else ()), {}
    for number, member in enumerate(members):
        if member.name in archive:
            try:
                result = read_result(Path(earlier.folder) / member.name)
            except InputError:
                raise InputError(
                    f"{earlier.folder}: the result of {member.name} is missing or damaged, so it cannot stay fixed. "
                    "Restore its folder, or drop --keep-fixed to adjust every scene again."
                ) from None
            source, before = member.scene.source, result.inputs["template"].fingerprint
            if result.registered and (before == source.fingerprint or not source.vouched):
                fixed[number] = result
            else:
                notice(f"{source.name} has changed, so its correction is found anew.")
    return fixed
