"""Gathering what was assumed about a job's inputs into its result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from rae_core.raster.assumptions import Assumption, with_causes
from rae_core.stages.relief.record import PreparedBand
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.planning.job import ImageJob, Job

AnyResult = TypeVar("AnyResult", bound=ResultRecord)


def with_assumptions(result: AnyResult, assumptions: Sequence[Assumption]) -> AnyResult:
    """Each names its input. The doubtful ones become warnings, and a refusal names its possible causes."""
    assumptions = [each for each in assumptions if each not in result.assumptions]
    warnings = [each.sentence(result.inputs[each.input].path) for each in assumptions if each.doubtful and each.input]
    return replace(
        result,
        assumptions=[*result.assumptions, *assumptions],
        warnings=[*result.warnings, *warnings],
        reason=result.reason and with_causes(result.reason, assumptions),
    )


def with_assumptions_of(result: AnyResult, job: Job, prepared: Mapping[str, PreparedBand]) -> AnyResult:
    """Those from each input's headers and from its pixels. A stack's edge only lists them, for its scene to tell."""
    found = [
        each.of(part)
        for part, band in prepared.items()
        for each in (*_from_headers(job.image(part)), *band.findings.assumptions)
    ]
    found += [each.of("reference") for each in (job.stable.assumptions if job.stable else ())]
    return replace(result, assumptions=found) if job.is_edge else with_assumptions(result, found)


def of_scene(image: ImageJob, edge: ResultRecord | None) -> list[Assumption]:
    """About a stack's scene: from its headers, and from an `edge` whose template it was, if there is one."""
    own = [each.of("template") for each in _from_headers(image)]
    of_edge = [each for each in (edge.assumptions if edge else ()) if each.input == "template"]
    return list(dict.fromkeys([*own, *of_edge]))


def _from_headers(image: ImageJob) -> list[Assumption]:
    return [*image.source.assumptions, *(image.mask.assumptions if image.mask else ())]
