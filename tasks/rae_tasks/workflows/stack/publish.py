"""Writing a stack: a task for each scene's folder, then the tables, the VRT and the report, with `stack.json` last."""

from collections.abc import Iterator
from dataclasses import astuple, fields, replace
from datetime import datetime
from typing import Any

import luigi

from rae_core.errors import InputError, RaeError
from rae_core.raster.series import Layer, series_vrt
from rae_core.redaction import redacted
from rae_core.util.objects import listing
from rae_core.util.threads import serial_libraries
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack import record
from rae_tasks.outputs.stack.record import EdgeRecord, Memory, SceneRecord, StackResult
from rae_tasks.outputs.stack.scene import PublishScene, SceneWork
from rae_tasks.storage.atomic import abandoned, remove, write_text
from rae_tasks.storage.serialization import to_json
from rae_tasks.storage.spreadsheet import write_csv
from rae_tasks.workflows.stack.listing import notice
from rae_tasks.workflows.stack.members import Errors, Members, archive_entry, model_of
from rae_tasks.workflows.stack.outcome import Outcome
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.results import drift_of, scene_work
from rae_tasks.workflows.stack.summary import summary_rows

_WORTH_A_NOTICE = 3.0  # sigmas by which a fixed scene would move


def publish(plan: StackPlan, members: Members, outcome: Outcome | None, errors: Errors) -> Iterator[list[luigi.Task]]:
    """Yields the scenes' tasks. Without an `outcome`, no scene is usable."""
    listed = {each.name for each in plan.listed}
    with serial_libraries():
        works = {member.name: scene_work(outcome, number) for number, member in enumerate(members.all) if outcome}
    tasks = {
        name: PublishScene(out=plan.out / name, digest=work.result.digest, work=to_json(work))
        for name, work in works.items()
        if name in listed
    }
    yield list(tasks.values())

    problems = members.problems | {name: errors[task] for name, task in tasks.items() if task in errors}
    scenes = {name: _problem_record(plan, name, error) for name, error in problems.items()}
    memory = members.earlier.memory if members.earlier and plan.keep_fixed else None
    archive = {name: entry for name, entry in memory.archive.items() if name not in tasks} if memory else {}
    stack = StackResult(reference=None, scenes=[], edges=[], memory=memory, folder=str(plan.out))
    if outcome:
        for number, member in enumerate(members.all):
            scene = scenes.setdefault(member.name, _record(outcome, number, works[member.name]))
            if member.name in tasks and (scene.status == "registered" or number in members.fixed):
                archive[member.name] = archive_entry(works[member.name].result)
        frame, order = outcome.frame, [member.name for member in members.all]
        memory = Memory(order, archive, frame.working, frame.output, frame.crs, model_of(plan), plan.exports)
        stack = replace(stack, edges=list(outcome.records.values()), pair_share=outcome.pair_share, memory=memory)
        _tell_of_drift(outcome)
    in_order = sorted(
        (scenes[each.name] for each in plan.listed), key=lambda scene: scene.date or datetime.max.isoformat()
    )
    stack = replace(stack, reference=scenes.get(plan.reference or ""), scenes=in_order)
    _set_aside_stale(plan, members, archive.keys() | (tasks.keys() - problems.keys()))
    _write(plan, stack, outcome)


def _record(outcome: Outcome, number: int, work: SceneWork) -> SceneRecord:
    scene, result = outcome.members.all[number].scene, work.result
    edges = [outcome.records[pair] for pair in outcome.pairs_of[number]]
    failure = next((edge for edge in edges if edge.status == "failed" and not result.registered), None)
    return SceneRecord(
        name=scene.name,
        path=scene.source.name,
        status="failed" if failure else result.status,
        reason=failure.reason if failure else result.reason,
        date=_iso(scene.date),
        kind=work.source.kind,
        edges=sum(edge.used for edge in edges),
        fixed=number in outcome.members.fixed,
        key=scene.key,
        digest=result.digest,
    )


def _problem_record(plan: StackPlan, name: str, error: RaeError) -> SceneRecord:
    path = next(each.paths[0] for each in plan.listed if each.name == name)
    date = plan.scenes[name].date if name in plan.scenes else None
    status: Any = "bad input" if isinstance(error, InputError) else "failed"
    return SceneRecord(name, redacted(path), status, str(error), _iso(date))


def _iso(date: datetime | None) -> str | None:
    return date.isoformat().removesuffix("T00:00:00") if date else None


def _tell_of_drift(outcome: Outcome) -> None:
    for number, result in outcome.members.fixed.items():
        if result.sigma and (drift := drift_of(outcome, number)) > max(_WORTH_A_NOTICE * result.sigma.mean, 0.01):
            name = outcome.members.all[number].name
            notice(f"{name} stays fixed, though its edges now put it {drift:.2g} px away.")


def _set_aside_stale(plan: StackPlan, members: Members, current: set[str]) -> None:
    """The results of scenes that have left the stack or gone bad no longer agree with the others, unless fixed."""
    earlier = [scene.name for scene in members.earlier.scenes] if members.earlier else []
    for name in {*earlier, *(each.name for each in plan.listed)} - current:
        if folder.holds_other(plan.out / name, None):
            folder.set_aside(plan.out / name)


def _write(plan: StackPlan, stack: StackResult, outcome: Outcome | None) -> None:
    out, rows = plan.out, summary_rows(stack)
    write_csv(out / record.SUMMARY, list(rows[0]), [list(row.values()) for row in rows])
    write_csv(out / record.EDGE_TABLE, [each.name for each in fields(EdgeRecord)], map(astuple, stack.edges))
    written = [record.SUMMARY, record.EDGE_TABLE]
    if outcome and not plan.options.pair.no_export:
        from rae_tasks.outputs.report.stack_page import ShownScene, stack_page

        members = {member.name: (number, member) for number, member in enumerate(outcome.members.all)}
        layers, shown = [], []
        for scene in (each for each in stack.scenes if each.status == "registered"):
            number, member = members[scene.name]
            layers.append(Layer(scene.name, f"{scene.name}/{folder.REGISTERED}", member.band, scene.date))
            shown.append(ShownScene(scene, outcome.geometries[number], member.scene.survey))
        if layers:
            write_text(out / record.SERIES, series_vrt(out, layers))
        with serial_libraries():
            write_text(out / record.REPORT, stack_page(stack, rows, shown))
        written += [record.SERIES] * bool(layers) + [record.REPORT]
    for path in [out / name for name in record.FILES if name not in (*written, record.STACK)] + abandoned(out):
        remove(path)
    failed = "failed" in [each.status for each in stack.scenes] + [each.status for each in stack.edges]  # to try again
    present = listing(out)
    sizes = {name: present[name].size for name in written}
    write_text(out / record.STACK, record.stack_text(replace(stack, digest="" if failed else plan.digest, files=sizes)))
