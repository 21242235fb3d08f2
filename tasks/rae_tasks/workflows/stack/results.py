"""From the adjusted stack to an ordinary result for each scene, with the reason for each refusal."""

from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from rae_core.products.acceptance import breaches, metres_per_pixel, verified_share
from rae_core.products.measures import Diagnostics
from rae_core.products.registration import Geometry, Registration
from rae_core.products.stack import sigma_budget, sigma_summary
from rae_core.raster.read.datums import datum_warnings
from rae_tasks.outputs.assumed import of_scene, with_assumptions
from rae_tasks.outputs.item import Scene
from rae_tasks.outputs.record import Counts, InputSummary
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stack.scene import SceneWork, StackDem
from rae_tasks.outputs.stage_outputs import library_versions, with_geometry, with_sigma
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.stack.outcome import AdjustedStack
from rae_tasks.workflows.stack.parts import is_cut, part_for
from rae_tasks.workflows.stack.reasons import is_cloudy, why_loose

_PICTURES, _DATUMS = "No georeferencing", "The vertical datums"  # how warnings start that a stack gives itself
_DOUBTS = {
    "dropped": "Its edge to {} does not close its loops, by {:.2g} {}, and was left out.",
    "contradicted": "Its edge to {} lies in a loop that is {:.2g} {} from closing, and was left out.",
    "doubtful": "Its edge to {} lies in a loop that is {:.2g} {} from closing, which sigma includes.",
}


def scene_work(outcome: AdjustedStack, number: int) -> SceneWork:
    """What goes into the scene's folder; its result carries the digest of all of it."""
    plan, member = outcome.plan, outcome.members.all[number]
    pair, result = plan.options.pair, _with_assumptions(outcome, number, _result(outcome, number))
    dems = None
    if number in outcome.planes and result.registered:
        dems = _dem(outcome, outcome.compared_with(number)), _dem(outcome, number)
    source = replace(member.scene.source, kind=member.footprint.kind, band=member.band)
    scene = _scene(outcome, number)
    part = part_for(plan, outcome.frame, result.geometry) if result.geometry else None
    field = outcome.fields.files[number].path if result.has_field else None
    dates = _dates(outcome, number) if field else None
    key = digest(
        (part, field and Path(field).name, dates),
        replace(result, versions={}),
        member.scene.key,
        scene,
        plan.exports,
        pair.vertical,
        dems and [(dem.name, dem.source.fingerprint, dem.geometry, dem.plane) for dem in dems],
    )
    result = replace(result, digest=key)
    return SceneWork(
        result,
        source,
        pair.resampling,
        not pair.no_export,
        pair.vertical,
        scene,
        dems,
        plan.bands,
        part,
        member.scene.job.template.mask,
        field,
        dates,
    )


def _dates(outcome: AdjustedStack, number: int) -> tuple[str, str] | None:
    """Those of the fields' root and of the scene, if both are exact."""
    plan, root = outcome.plan, outcome.fields.root or ""
    period = (
        plan.scenes[root].period if root in plan.scenes else getattr(plan.archive.records.get(root), "period", None)
    )
    own = outcome.members.all[number].scene.exact_date
    return (period[0], own) if own and period and period[0] == period[1] else None


def _with_assumptions(outcome: AdjustedStack, number: int, result: Result) -> Result:
    edges = (outcome.graph.attempts[pair].result for pair in outcome.pairs_of[number] if pair[1] == number)
    image = outcome.members.all[number].scene.job.template
    return with_assumptions(result, of_scene(image, next(filter(None, edges), None)))


def _scene(outcome: AdjustedStack, number: int) -> Scene:
    members, scene = outcome.members, outcome.members.all[number].scene
    numbers = {"reference": members.reference, "template": number}
    images = {role: members.all[each].scene.job.template for role, each in numbers.items() if each is not None}
    origins = {role: image.origin for role, image in images.items() if image.origin}
    return scene.for_item(origins)


def _dem(outcome: AdjustedStack, number: int) -> StackDem:
    member = outcome.members.all[number]
    source = replace(member.scene.source, band=member.band)
    return StackDem(
        member.name, source, member.scene.job.template.mask, outcome.geometries[number], outcome.planes[number]
    )


def _result(outcome: AdjustedStack, number: int) -> Result:
    member, attempts, settings = outcome.members.all[number], outcome.graph.attempts, outcome.plan.options.method
    answered = {pair: result for pair in outcome.pairs_of[number] if (result := attempts[pair].result)}
    counts = [astuple(result.counts) for pair, result in answered.items() if outcome.records[pair].used]
    best = next(iter(answered.values()), None)
    diagnostics = best.diagnostics if best else Diagnostics("none", 0, None, member.scene.job.max_shift, *[None] * 5)
    result = Result(
        status="refused",
        reason=None,
        warnings=_warnings(outcome, number),
        simulated=member.scene.job.simulated,
        counts=Counts(*np.sum(counts or [(0,) * 5], axis=0).tolist()),
        diagnostics=diagnostics,
        inputs=_reference_input(outcome) | {"template": _input(outcome, number)},
        settings=settings.flat(),
        versions=library_versions(),
        digest="",
        axes=outcome.plan.options.pair.axes,
    )
    geometry: Geometry | None = outcome.geometries.get(number)
    if geometry is None:
        if is_cloudy(outcome, number):
            diagnostics = replace(diagnostics, cause="cloud")
        return replace(result, reason=why_loose(outcome, number), diagnostics=diagnostics)
    estimate = outcome.fields.load(number)
    registration = Registration(geometry, field=estimate.field if estimate else None)
    summary = sigma_summary(registration, member.footprint, settings.accuracy.area_sigma)
    metres = metres_per_pixel(geometry.reference)
    if found := breaches(settings.acceptance, summary, _verified(outcome, number), metres):
        reason = " ".join([*found, "Relax the limit, or add scenes that overlap this one."])
        return with_sigma(replace(result, reason=reason), summary, geometry.reference)
    budget = sigma_budget(registration, member.footprint)
    return with_geometry(
        replace(result, status="registered", sigma_budget=budget, sigma_terms=budget), geometry, summary
    )


def _verified(outcome: AdjustedStack, number: int) -> float:
    """The largest verified share among the scene's edges that were used. A reference needs none."""
    if number == outcome.members.reference:
        return 1.0
    used = [outcome.graph.attempts[pair].result for pair in outcome.pairs_of[number] if outcome.records[pair].used]
    return max((verified_share(result.verification, result.has_field) for result in used if result), default=0.0)


def _reference_input(outcome: AdjustedStack) -> dict[str, InputSummary]:
    """The stack's reference as an input of each result, if it has one."""
    members, archive = outcome.members, outcome.plan.archive
    if members.reference is not None:
        return {"reference": _input(outcome, members.reference)}
    earlier = min(filter(archive.has_result, members.fixed), default=None) if outcome.plan.reference else None
    inputs = archive.result(earlier).inputs if earlier else {}
    return {role: image for role, image in inputs.items() if role == "reference"}


def _input(outcome: AdjustedStack, number: int) -> InputSummary:
    """As the scene's best edge read it."""
    for pair in outcome.pairs_of[number]:
        if result := outcome.graph.attempts[pair].result:
            return result.inputs["reference" if pair[0] == number else "template"]
    member = outcome.members.all[number]
    source = member.scene.source
    return InputSummary(
        path=source.name,
        band=member.band,
        fingerprint=source.fingerprint,
        kind=member.footprint.kind,
        kind_from="option or metadata" if source.kind else "pixels",
        sensor=member.scene.job.template.sensor,
        georeferencing=source.georeference.method,
        relief="none needed or none known",
        noise=None,
    )


def _warnings(outcome: AdjustedStack, number: int) -> list[str]:
    pictures = outcome.frame.working.crs is None and not outcome.graph.is_block
    warnings = [f"{_PICTURES}: the scenes are taken to start on the same pixel grid."] * pictures
    for rank, pair in enumerate(outcome.pairs_of[number]):
        record, result = outcome.records[pair], outcome.graph.attempts[pair].result
        other = outcome.members.all[sum(pair) - number].name
        if rank == 0 and record.used and result and number != outcome.members.reference:
            own = [each for each in result.warnings if not each.startswith((_PICTURES, _DATUMS))]
            warnings += [f"Against {other}: {each}" for each in own if not (outcome.plan.bands and "--bands" in each)]
            if result.diagnostics.relief_lean:
                warnings.append(
                    f"Relief displaces it against {other}. A stack does not remove that, and sigma includes it. "
                    "Remove it first with `rae register --dem`."
                )
        for status, size, unit in (
            (record.status, record.misclosure_px, "px"),
            (record.height_status, record.height_misclosure_m, "m in height"),
        ):
            if status in _DOUBTS and size:
                warnings.append(_DOUBTS[status].format(other, size, unit))
    if number in outcome.planes:
        warnings += datum_warnings(
            *(outcome.members.all[each].scene.source for each in (outcome.compared_with(number), number))
        )
    if outcome.plan.options.pair.vertical != "off" and outcome.members.all[number].node.kind == "dem":
        warnings += ["Its heights are left as they are: no edge ties them to the other DEMs."] * (
            number not in outcome.planes
        )
    return warnings + _of_the_file(outcome, number)


def _of_the_file(outcome: AdjustedStack, number: int) -> list[str]:
    """Warnings that a scene's exports may not be what its user expects."""
    plan, source, warnings = outcome.plan, outcome.members.all[number].scene.source, []
    if not plan.bands and outcome.members.all[number].survey.dated_bands:
        warnings.append(
            f"{source.name}: its bands are named by dates, and all get this one correction. To align each date, give "
            "it alone with --bands."
        )
    geometry = outcome.geometries.get(number)
    if geometry and not plan.options.pair.no_export and is_cut(plan, outcome.frame, geometry):
        warnings.append(
            "It reaches beyond the grid of the fixed scenes, which cuts its rasters. `rae apply` corrects all of it. "
            "The grid grows once every fixed scene is listed too."
        )
    return warnings
