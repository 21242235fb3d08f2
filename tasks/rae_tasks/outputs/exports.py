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
from rae_tasks.outputs.heights import check_dems, write_height_difference
from rae_tasks.outputs.misplacement import with_misplacement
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
    outputs = StageOutputs.load(job)
    with serial_libraries(), scratch(out) as draft:
        draft.mkdir()
        result = replace(outputs.result(digest), folder=str(draft), stages=stage_files(job, out))
        if result.geometry and result.geometry.needs_heights:
            _link_or_copy(terrain_task(job, result.geometry).output().local(), draft / TERRAIN)
        if result.geometry and result.geometry.has_field:
            _link_or_copy(final_stages(job)["field"].output().local(), draft / FIELD)
            if job.reference.date and job.template.date:
                velocity = velocity_of(registration_of(result), job.reference.date, job.template.date)
                result = replace(result, velocity=velocity)
        check_dems(job, result)
        result = with_misplacement(outputs, result)
        if not options.no_export:
            from rae_tasks.outputs.corrections import with_corrections
            from rae_tasks.outputs.report.page import report_page

            if result.registered:
                dem = outputs.prepared.get("dem")
                result = with_corrections(result, job.template.source, draft, dem.frame.grid if dem else None)
                _write_products(outputs, result, options, draft, say)
            say(f"Writing {folder.REPORT}")
            (draft / folder.REPORT).write_text(report_page(outputs, result), "utf-8")
            _write_item(job, result, options, draft)
        sizes = {path.name: path.stat().st_size for path in sorted(draft.iterdir())}
        (draft / RESULT).write_text(result_text(replace(result, files=sizes)), "utf-8")
        folder.move_in(out, draft)


def _write_products(
    outputs: StageOutputs, result: Result, options: PairOptions, draft: Path, say: Callable[[str], None]
) -> None:
    from rae_core.products import maps, rasters
    from rae_core.products.heights import lowering_of
    from rae_core.products.tie_points import tie_points
    from rae_core.raster.read.source import SIMULATED

    registration, reference = registration_of(result), outputs.job.reference.source
    template = replace(outputs.job.template.source, kind=outputs.prepared["template"].kind)
    say(f"Writing {folder.REGISTERED}")
    part = rasters.window_under(registration) if options.grid == "overlap" else whole(reference.shape)
    lowering = lowering_of(registration, result.vertical, result.inputs["template"].band)
    if options.grid == "template":
        rasters.write_at_own_resolution(draft / folder.REGISTERED, registration, template, options.resampling, lowering)
    else:
        rasters.write_on_reference_grid(
            draft / folder.REGISTERED, registration, reference, template, options.resampling, lowering, part
        )
    write_height_difference(outputs.job, result, draft, part)
    say(f"Writing {folder.ACCURACY}")
    tags = {SIMULATED: "yes"} if result.simulated else {}
    if registration.field:
        say(f"Writing {folder.DISPLACEMENT}")
        masks = outputs.job.reference.mask, outputs.job.template.mask
        maps.write_displacement(
            draft / folder.DISPLACEMENT, registration, reference, masks, tags, draft / folder.ACCURACY, part
        )
    else:
        maps.write_accuracy(draft / folder.ACCURACY, registration, reference, tags, part)
    if result.velocity:
        maps.write_velocity(draft / folder.VELOCITY, draft / folder.DISPLACEMENT, registration, result.velocity)
    points = tie_points(registration, outputs.estimate) | {
        "format_version": 1,
        "simulated": result.simulated,
    }
    (draft / folder.TIE_POINTS).write_text(to_json(points), "utf-8")


def _write_item(job: Job, result: Result, options: PairOptions, draft: Path) -> None:
    from rae_core.raster.read.dating import date_of
    from rae_tasks.outputs.item import Scene, write_item

    source, origin = job.template.source, job.template.origin
    if origin:
        scene = Scene(origin.id, origin.date, job.origins)
    else:
        name = "_".join(filter(None, (stem(source.names[0]), subdataset_stem(source.names[0]))))
        if source.acquisition and source.acquisition.id and source.acquisition.id not in name:
            name = source.acquisition.id  # a product's metadata file has the same name in every scene
        date = date_of(source)
        scene = Scene(name, date.isoformat() if date else None, job.origins)
    write_item(draft, result, source, scene, clipped=options.grid != "template")


def _link_or_copy(source: Path, target: Path) -> None:
    """The result must outlive a pruned cache."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
