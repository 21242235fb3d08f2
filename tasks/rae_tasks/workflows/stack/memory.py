"""What a run leaves in `stack.json` for the next one."""

import math
from dataclasses import dataclass, replace

from rae_core.errors import RefusedError
from rae_core.redaction import redacted
from rae_core.stages.stack.frames import StackFrame
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.rows import figures_of
from rae_tasks.outputs.stack.record import Memory, Partner, Seen
from rae_tasks.outputs.stack.result import StackResult
from rae_tasks.workflows.stack.archive import archive_entry
from rae_tasks.workflows.stack.fixed import files_digest
from rae_tasks.workflows.stack.members import Members
from rae_tasks.workflows.stack.outcome import AdjustedStack
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.scenes import stamp_of


@dataclass(frozen=True)
class StackRequest:
    """What a run was asked: a `tag` of its inputs' names and its options, and the stamp of each input that it names."""

    tag: str
    stamps: dict[str, str | None]


def remember(
    plan: StackPlan,
    request: StackRequest,
    stack: StackResult,
    frame: StackFrame,
    members: Members,
    outcome: AdjustedStack | None,
    results: dict[str, Result],
    partners: dict[str, Partner],
) -> Memory:
    """`results` are those that this run has written, or for a reference without a folder, worked out."""
    names = {scene.name for scene in (*stack.scenes, stack.reference) if scene}
    earlier = plan.archive.memory if plan.keep_fixed and plan.archive.fixed else None
    order, archive, seen, figures = [], {}, {}, {}
    if earlier:
        standing = names - plan.active.keys() - plan.problems.keys()
        order = [name for name in earlier.order if name in standing]
        archive = {name: entry for name, entry in earlier.archive.items() if name in members.fixed}
        seen = {name: each for name, each in earlier.seen.items() if name in standing}
        figures = {name: each for name, each in earlier.figures.items() if name in standing}

    order += [members.all[number].name for number in members.free]
    for name, result in results.items():
        if name in plan.listed:
            figures[name] = figures_of(result)
        if name in plan.listed and result.registered:
            archive[name] = archive_entry(result)
    for name in plan.scenes.keys() | plan.problems.keys():
        seen[name] = _seen(plan, name, seen.get(name))
    for name, result in results.items():
        band = result.inputs["template"].band
        seen[name] = replace(seen[name], band=band, files=files_digest(plan, frame))
    for name in _given_up(members, outcome, results):
        seen[name] = replace(seen[name], given_up=plan.scenes[name].listed.options_digest)
    return Memory(
        order=order,
        archive=dict(sorted(archive.items())),
        working=frame.working,
        output=frame.output,
        crs=frame.crs,
        model=plan.model,
        exports=plan.exports,
        seen=dict(sorted(seen.items())),
        partners=partners,
        figures=dict(sorted(figures.items())),
        stamps=request.stamps,
        extent=frame.extent,
        root=outcome.fields.root if outcome else earlier.root if earlier else None,
    )


def _seen(plan: StackPlan, name: str, before: Seen | None) -> Seen:
    scene = plan.scenes.get(name)
    listed = scene.listed if scene else plan.listed[name]
    fingerprint = scene.source.fingerprint if scene else None
    now = Seen(listed.wish, redacted(listed.paths[0]), listed.part, fingerprint, stamp_of(listed.paths))
    return replace(now, band=before.band, files=before.files) if before else now


def _given_up(members: Members, outcome: AdjustedStack | None, results: dict[str, Result]) -> list[str]:
    """The scenes that show none of the ground that others show, so that no later scene will match them either."""
    names = [name for name, error in members.problems.items() if isinstance(error, RefusedError)]
    for number in members.free if outcome else ():
        assert outcome is not None
        name = members.all[number].name
        failed = any(outcome.graph.attempts[pair].failed for pair in outcome.pairs_of[number])
        is_refused = name in results and not results[name].registered and not failed
        if is_refused and math.isfinite(outcome.graph.prospects.budget[number]) and not _matched(outcome, number):
            names.append(name)
    return names


def _matched(outcome: AdjustedStack, number: int) -> bool:
    return any(outcome.graph.attempts[pair].edge for pair in outcome.pairs_of[number])
