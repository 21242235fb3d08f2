"""Writing a stack: a task for each scene's folder, then the tables, the VRT and the report, with `stack.json` last."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any

import luigi

from rae_core.errors import InputError, RaeError
from rae_core.raster.stores.objects import ObjectPath, listing
from rae_core.redaction import redacted
from rae_core.stages.stack.partners import worth_keeping
from rae_core.util.threads import serial_libraries
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import read_result
from rae_tasks.outputs.stack.record import PARTNERS, STACK, EdgeRecord, SceneRecord, stack_text
from rae_tasks.outputs.stack.result import StackResult
from rae_tasks.outputs.stack.scene import PublishScene, SceneWork
from rae_tasks.storage.atomic import abandoned, remove, write_text
from rae_tasks.storage.serialization import to_json
from rae_tasks.workflows.batch import status_of
from rae_tasks.workflows.stack.archive import Archive
from rae_tasks.workflows.stack.files import write_files
from rae_tasks.workflows.stack.fixed import refreshed_work
from rae_tasks.workflows.stack.listing import notice
from rae_tasks.workflows.stack.members import Errors, Members
from rae_tasks.workflows.stack.memory import StackRequest, remember
from rae_tasks.workflows.stack.outcome import AdjustedStack
from rae_tasks.workflows.stack.partners import AtHand, keeping
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.results import scene_work
from rae_tasks.workflows.stack.scenes import iso

_COPY = re.compile(r".+-[0-9a-f]{8}\.tif")  # the name of a file in partners/


def publish(
    plan: StackPlan, request: StackRequest, members: Members, outcome: AdjustedStack | None, errors: Errors
) -> Iterator[list[luigi.Task]]:
    """Yields the scenes' tasks. Without an `outcome`, no new scene is usable."""
    frame = outcome.frame if outcome else members.frame
    with serial_libraries():
        works = {members.all[number].name: scene_work(outcome, number) for number in members.free if outcome}
        refreshed = refreshed_work(plan, members.fixed, frame) if frame else {}
    tasks = {
        name: PublishScene(out=plan.out / name, digest=work.result.digest, work=to_json(work))
        for name, work in (works | refreshed).items()
        if name in plan.listed
    }
    partners = _partners(plan, members, outcome, works)
    copies = keeping(plan, partners)
    yield [*tasks.values(), *copies.values()]

    failures = {name: errors[task] for name, task in tasks.items() if task in errors}
    for name in failures.keys() & refreshed.keys():  # its record must not say that a fixed scene has failed
        raise failures[name]
    for error in (errors[task] for task in copies.values() if task in errors):
        if not isinstance(error, InputError):  # the inputs may be deleted once the stack is written
            raise error
    scenes = _carried_over(plan, members, refreshed)
    if outcome:
        scenes |= {members.all[number].name: _record(outcome, number, works) for number in members.free}
    scenes |= {name: _problem_record(plan, name, error) for name, error in (members.problems | failures).items()}
    stack = _stack(plan, members, outcome, scenes)
    lost = failures.keys() | {name for name, task in copies.items() if task in errors}
    kept = {name: each.partner for name, each in partners.items() if name not in lost}
    results = {
        name: read_result(plan.out / name) if work.dems and name in tasks else work.result  # its task adds the heights
        for name, work in (works | refreshed).items()
        if name not in failures
    }
    if frame:
        stack = replace(stack, memory=remember(plan, request, stack, frame, members, outcome, results, kept))

    stack = replace(stack, format_version=_oldest_format(plan, stack))
    _check_no_rival(plan)
    _set_aside_stale(plan, stack)
    sizes = write_files(plan, stack, outcome)
    failed = any(each.status == "failed" for each in stack.scenes if each.name in plan.listed)
    failed |= outcome is not None and any(edge.status == "failed" for edge in outcome.records.values())
    key = "" if failed else f"{plan.digest}-{request.tag}"  # without one, the next run tries again
    write_text(plan.out / STACK, stack_text(replace(stack, digest=key, files=sizes)))
    unused = listing(plan.out / PARTNERS).keys() - {partner.file for partner in kept.values()}
    for name in (name for name in unused if _COPY.fullmatch(name)):
        remove(plan.out / PARTNERS / name)
    for path in abandoned(plan.out / PARTNERS):
        remove(path)


def _partners(
    plan: StackPlan, members: Members, outcome: AdjustedStack | None, works: dict[str, SceneWork]
) -> dict[str, AtHand]:
    """The scenes whose pixels the folder is to keep."""
    candidates = dict(members.at_hand)
    for member, node in zip(members.all, outcome.graph.nodes if outcome else (), strict=False):
        result = works[member.name].result if member.name in works else None
        if result and result.registered and result.sigma and not plan.bands:
            candidates[member.name] = AtHand.of(member.scene, member.sketch(result.sigma.mean, node))
    kept = worth_keeping([each.partner.sketch for each in candidates.values()])
    return {name: each for name, each in candidates.items() if name in kept}


def _carried_over(plan: StackPlan, members: Members, refreshed: dict[str, SceneWork]) -> dict[str, SceneRecord]:
    """The records of an archive that this run adds to."""
    if not (plan.keep_fixed and plan.archive.fixed):
        return {}
    left = plan.fixed - members.fixed
    scenes = {name: record for name, record in plan.archive.records.items() if name not in left}
    for name in members.fixed:
        scenes[name] = replace(scenes[name], status="registered", reason=None, fixed=True)
        if scene := plan.scenes.get(name):
            scenes[name] = replace(
                scenes[name], key=scene.key, date=iso(scene.date), period=scene.period, path=scene.source.name
            )
        if work := refreshed.get(name):
            scenes[name] = replace(scenes[name], digest=work.result.digest)
    return scenes


def _record(outcome: AdjustedStack, number: int, works: dict[str, SceneWork]) -> SceneRecord:
    scene = outcome.members.all[number].scene
    work = works[scene.name]
    edges = [outcome.records[pair] for pair in outcome.pairs_of[number]]
    failure = next((edge for edge in edges if edge.status == "failed" and not work.result.registered), None)
    return SceneRecord(
        name=scene.name,
        path=scene.source.name,
        status="failed" if failure else work.result.status,
        reason=failure.reason if failure else work.result.reason,
        date=iso(scene.date),
        kind=work.source.kind,
        key=scene.key,
        digest=work.result.digest,
        period=scene.period,
    )


def _problem_record(plan: StackPlan, name: str, error: RaeError) -> SceneRecord:
    date = plan.scenes[name].date if name in plan.scenes else None
    status: Any = status_of(error)
    return SceneRecord(name, redacted(plan.listed[name].paths[0]), status, str(error), iso(date))


def _stack(
    plan: StackPlan, members: Members, outcome: AdjustedStack | None, scenes: dict[str, SceneRecord]
) -> StackResult:
    """The `scenes` in order of date, with the edges of this run and those of an archive that still stand."""
    earlier = plan.archive.stack if plan.keep_fixed and plan.archive.fixed else None
    edges: list[EdgeRecord] = []
    if earlier:
        standing = scenes.keys() - plan.active.keys()
        edges += [edge for edge in earlier.edges if {edge.reference, edge.template} <= standing]
    edges += outcome.records.values() if outcome else ()
    used = Counter(name for edge in edges if edge.used for name in (edge.reference, edge.template))
    scenes = {name: replace(scene, edges=used[name]) for name, scene in scenes.items()}

    shown = [*filter(plan.archive.is_scene, scenes if earlier else ()), *plan.listed]
    undated = datetime.max.isoformat()
    in_order = [scenes[name] for name in dict.fromkeys(shown)]
    return StackResult(
        reference=scenes.get(plan.reference or ""),
        scenes=in_order if plan.bands else sorted(in_order, key=lambda scene: scene.date or undated),
        edges=edges,
        pair_share=earlier.pair_share if earlier else outcome.pair_share if outcome else None,
        folder=str(plan.out),
    )


def _oldest_format(plan: StackPlan, stack: StackResult) -> int:
    """An older release would add scenes without a field, or take placed pictures to lie on one grid."""
    partners = stack.memory.partners.values() if stack.memory else ()
    return 2 if plan.has_field or any(partner.picture_pixel for partner in partners) else 1


def _check_no_rival(plan: StackPlan) -> None:
    """A bucket has no locks, so another run may have written the stack meanwhile. The same request writes the same."""
    now = Archive.read(plan.out).stack if isinstance(plan.out, ObjectPath) else None
    before = plan.archive.stack.digest if plan.archive.stack else None
    if now and now.digest not in (before, "") and not now.digest.startswith(plan.digest):
        raise RaeError(f"{plan.out / STACK}: another run has written it meanwhile. Run again; the edges are kept.")


def _set_aside_stale(plan: StackPlan, stack: StackResult) -> None:
    """The results of scenes that have left the stack or gone bad no longer agree with the others."""
    current = {scene.name for scene in stack.scenes if scene.digest}
    stale = sorted({*plan.archive.records, *plan.listed} - current)
    stale = [name for name in stale if folder.holds_other(plan.out / name, None)]
    for name in stale:
        folder.set_aside(plan.out / name)
    if unlisted := [name for name in stale if name not in plan.listed]:
        notice(
            f"{len(unlisted)} earlier scenes, such as {unlisted[0]}, were not listed and have left the stack. Their "
            "files are in previous/ of their folders. To add scenes to a stack, give --keep-fixed."
        )
