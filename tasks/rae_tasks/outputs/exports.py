"""Writing the files of `--out` for a finished job."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from rae_core.geometry.grid import whole
from rae_core.products.velocity import velocity_of
from rae_core.raster.stores.names import stem, subdataset_stem
from rae_core.raster.stores.objects import Location
from rae_core.util.threads import serial_libraries
from rae_tasks.execution.evaluate import evaluate
from rae_tasks.outputs import folder
from rae_tasks.outputs.assumed import with_assumptions
from rae_tasks.outputs.heights import check_dems, with_provenance_of_heights, write_height_difference
from rae_tasks.outputs.misplacement import with_misplacement
from rae_tasks.outputs.points import differences_csv, result_on_points
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.result_file import FIELD, RESULT, TERRAIN, result_text
from rae_tasks.outputs.stage_outputs import StageOutputs, final_stages, stage_files
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import PairOptions
from rae_tasks.stages.heights import height_stages
from rae_tasks.stages.registered import terrain_task
from rae_tasks.storage.atomic import scratch
from rae_tasks.storage.serialization import to_json


def publish(job: Job, options: PairOptions, out: Location, digest: str, say: Callable[[str], None]) -> None:
    """Everything is written aside first, so the folder changes only once nothing can fail."""
    evaluate(height_stages(job))  # unless a scheduler has run it
    with serial_libraries(), scratch(out) as draft:
        draft.mkdir()
        result = (_draft_on_points if job.altimetry else _draft_of_pair)(job, options, draft, digest, say)
        if not options.no_export:
            _write_item(job, result, options, draft)
        sizes = {path.name: path.stat().st_size for path in sorted(draft.iterdir())}
        (draft / RESULT).write_text(result_text(replace(result, files=sizes, stages=stage_files(job, out))), "utf-8")
        folder.move_in(out, draft)


def _draft_of_pair(job: Job, options: PairOptions, draft: Path, digest: str, say: Callable[[str], None]) -> Result:
    outputs = StageOutputs.load(job)
    result = replace(outputs.result(digest), folder=str(draft), axes=options.axes)
    if result.geometry and result.geometry.needs_heights:
        _link_or_copy(terrain_task(job, result.geometry).output().local(), draft / TERRAIN)
    if result.geometry and result.geometry.has_field:
        _link_or_copy(final_stages(job)["field"].output().local(), draft / FIELD)
        if job.reference.date and job.template.date:
            velocity = velocity_of(registration_of(result), job.reference.date, job.template.date)
            result = replace(result, velocity=velocity)
    check_dems(job, result)
    result = with_misplacement(outputs, with_provenance_of_heights(job, result))
    if options.no_export:
        return result
    from rae_core.products.tie_points import tie_points
    from rae_tasks.outputs.corrections import with_corrections
    from rae_tasks.outputs.report.page import report_page

    if result.registered:
        dem = outputs.prepared.get("dem")
        result = with_corrections(result, job.template.source, draft, dem.frame.grid if dem else None)
        result = _write_rasters(job, result, options, draft, say)
        points = tie_points(registration_of(result), outputs.estimate)
        (draft / folder.TIE_POINTS).write_text(
            to_json(points | {"format_version": 1, "simulated": result.simulated}), "utf-8"
        )
    say(f"Writing {folder.REPORT}")
    (draft / folder.REPORT).write_text(report_page(outputs, result), "utf-8")
    return result


def _draft_on_points(job: Job, options: PairOptions, draft: Path, digest: str, say: Callable[[str], None]) -> Result:
    result = replace(result_on_points(job, digest), folder=str(draft))
    if options.no_export:
        return result
    from rae_tasks.outputs.corrections import with_corrections
    from rae_tasks.outputs.report.page import points_page

    if result.registered:
        result = with_corrections(result, job.template.source, draft)
        result = _write_rasters(job, result, options, draft, say)
    (draft / folder.POINT_DIFFERENCES).write_bytes(differences_csv(job))
    say(f"Writing {folder.REPORT}")
    (draft / folder.REPORT).write_text(points_page(job, result), "utf-8")
    return result


def _write_rasters(job: Job, result: Result, options: PairOptions, draft: Path, say: Callable[[str], None]) -> Result:
    """Returns the result with what was assumed in resampling the template."""
    from rae_core.products import maps, rasters
    from rae_core.products.heights import lowering_of
    from rae_core.raster.read.source import SIMULATED

    registration, reference = registration_of(result), job.reference.source
    template = replace(job.template.source, kind=result.inputs["template"].kind)
    say(f"Writing {folder.REGISTERED}")
    part = rasters.window_under(registration) if options.grid == "overlap" else whole(reference.shape)
    lowering = lowering_of(registration, result.vertical, result.inputs["template"].band)
    if options.grid == "template":
        assumed = rasters.write_at_own_resolution(
            draft / folder.REGISTERED, registration, template, options.resampling, lowering
        )
    else:
        assumed = rasters.write_on_reference_grid(
            draft / folder.REGISTERED, registration, reference, template, options.resampling, lowering, part
        )
    if not job.altimetry:
        write_height_difference(job, result, draft, part)
    say(f"Writing {folder.ACCURACY}")
    tags = {SIMULATED: "yes"} if result.simulated else {}
    if registration.field:
        say(f"Writing {folder.DISPLACEMENT}")
        masks = job.reference.mask, job.template.mask
        maps.write_displacement(
            draft / folder.DISPLACEMENT,
            registration,
            reference,
            masks,
            tags,
            draft / folder.ACCURACY,
            part,
            result.axes,
        )
    else:
        maps.write_accuracy(draft / folder.ACCURACY, registration, reference, tags, part)
    if result.velocity:
        maps.write_velocity(
            draft / folder.VELOCITY, draft / folder.DISPLACEMENT, registration, result.velocity, result.axes
        )
    return with_assumptions(result, [each.of("template") for each in assumed])


def _write_item(job: Job, result: Result, options: PairOptions, draft: Path) -> None:
    from rae_core.raster.read.dating import dating_of
    from rae_tasks.outputs.item import Scene, write_item

    source, origin = job.template.source, job.template.origin
    if origin:
        scene = Scene(origin.id, origin.date, job.origins)
    else:
        name = "_".join(filter(None, (stem(source.names[0]), subdataset_stem(source.names[0]))))
        if source.acquisition and source.acquisition.id and source.acquisition.id not in name:
            name = source.acquisition.id  # a product's metadata file has the same name in every scene
        dating = dating_of(source)
        start = dating.period.start.isoformat() if dating else None
        end = dating.period.end.isoformat() if dating and not dating.period.is_date else None
        scene = Scene(name, start, job.origins, end)
    write_item(draft, result, source, scene, clipped=options.grid != "template")


def _link_or_copy(source: Path, target: Path) -> None:
    """The result must outlive a pruned cache."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
