"""The usable scenes of a stack in the order in which they choose their edges, and what an earlier run hands on."""

import contextlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from rae_core.errors import InputError, RaeError
from rae_core.stages.stack.edges import Node
from rae_core.stages.stack.frames import Footprint, StackFrame
from rae_core.stages.stack.graph import Pair
from rae_core.util.objects import Location
from rae_tasks.outputs.result import Result, read_result
from rae_tasks.outputs.stack.record import STACK, Memory, StackResult, read_stack
from rae_tasks.stages.survey import Survey
from rae_tasks.storage.serialization import digest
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
    surveys, problems = _surveys(plan, errors)
    if not surveys:
        return Members([], None, None, problems, earlier)
    known = {name: place for place, name in enumerate(_unchanged(plan, earlier))}
    scenes = sorted(
        (plan.scenes[name] for name in surveys),
        key=lambda scene: (scene.name != plan.reference, known.get(scene.name, math.inf), scene.date or datetime.max),
    )
    memory = earlier.memory if earlier and plan.keep_fixed else None
    frame = frame_of(scenes[:1] if plan.reference else scenes)
    frame = StackFrame(memory.working, memory.output, memory.crs) if memory else frame
    members = []
    for scene in scenes:
        try:
            members.append(_member(scene, surveys[scene.name], frame))
        except InputError as error:
            problems[scene.name] = error

    chosen = {member.name: number for number, member in enumerate(members) if member.name in known}
    edges, settled = [], set(chosen.values())
    for edge in earlier.edges if earlier else ():
        ends = sorted(chosen[name] for name in (edge.reference, edge.template) if name in chosen)
        if len(ends) == 2:
            edges.append((ends[0], ends[1]))
        elif edge.used:
            settled -= set(ends)
    fixed = _fixed(members, memory, plan.out) if memory else {}
    return Members(
        members, 0 if plan.reference else None, frame, problems, earlier, edges, set(chosen.values()), settled, fixed
    )


def _surveys(plan: StackPlan, errors: Errors) -> tuple[dict[str, Survey], dict[str, RaeError]]:
    """Those of the usable scenes, and the problems of the others."""
    surveys, problems = {}, dict(plan.problems)
    for name, scene in plan.scenes.items():
        if error := errors.get(scene.survey):
            problems[name] = error
        elif (survey := scene.survey.output().load(Survey)).problem:
            problems[name] = InputError(survey.problem)
        else:
            surveys[name] = survey
    if plan.reference in problems:
        raise problems[plan.reference]
    dems = sum(survey.kind == "dem" for survey in surveys.values())
    if plan.options.pair.vertical != "off" and dems < 2 and not problems:
        raise InputError(
            f"--vertical needs two DEMs, and this stack has {'one' if dems else 'none'}. Drop it, or if the scenes "
            "are DEMs add --template-kind dem."
        )
    return surveys, problems


def _unchanged(plan: StackPlan, earlier: StackResult | None) -> list[str]:
    """The scenes whose edges still stand, in the order in which they chose them."""
    if not (earlier and earlier.memory and earlier.memory.model["reference"] == plan.reference):
        return []
    keys = {each.name: each.key for each in (*earlier.scenes, earlier.reference) if each}
    return [name for name in earlier.memory.order if name in plan.scenes and plan.scenes[name].key == keys.get(name)]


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


def archive_entry(result: Result) -> tuple[str, str]:
    """What tells a registered scene's file, and its correction, from any other."""
    return result.inputs["template"].fingerprint, digest(result.coefficients)


def _fixed(members: list[Member], memory: Memory, out: Location) -> dict[int, Result]:
    """The scenes that were registered, unless their file has since become another."""
    fixed = {}
    for number, member in enumerate(members):
        entry, source = memory.archive.get(member.name), member.scene.source
        if entry and source.vouched and source.fingerprint != entry[0]:
            notice(f"{source.name} has changed, so its correction is found anew.")
        elif entry:
            with contextlib.suppress(InputError):
                fixed[number] = read_result(out / member.name)
            if number not in fixed or archive_entry(fixed[number]) != entry:
                raise InputError(
                    f"{out / member.name}: its result is missing, or an unfinished run has replaced it, so it cannot "
                    "stay fixed. Restore the folder, or drop --keep-fixed to adjust every scene again."
                )
    return fixed
