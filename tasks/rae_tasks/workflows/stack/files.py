"""The files of a stack as a whole: its tables, its VRT or its aligned bands, and its report."""

import math
from dataclasses import fields
from typing import Any

from rae_core.geometry.grid import relative
from rae_core.raster.stores.objects import listing
from rae_core.raster.write.series import SeriesBand, series_vrt
from rae_core.util.threads import serial_libraries
from rae_tasks.outputs import folder
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.stack import rates, record
from rae_tasks.outputs.stack.canvas import StackCanvas
from rae_tasks.outputs.stack.record import EdgeRecord
from rae_tasks.outputs.stack.result import StackResult
from rae_tasks.outputs.stack.summary import summary_rows
from rae_tasks.storage.atomic import abandoned, remove, replacing, write_text
from rae_tasks.storage.spreadsheet import write_csv
from rae_tasks.workflows.stack.listing import notice
from rae_tasks.workflows.stack.outcome import AdjustedStack
from rae_tasks.workflows.stack.plan import StackPlan

_MOST_SHOWN = 100  # scenes in the report's slider


def write_files(plan: StackPlan, stack: StackResult, outcome: AdjustedStack | None) -> dict[str, int]:
    """All but `stack.json`. Returns their sizes by name."""
    out, rows = plan.out, summary_rows(stack)
    write_csv(out / record.SUMMARY, list(rows[0]), [list(row.values()) for row in rows])
    columns = [each.name for each in fields(EdgeRecord)]
    write_csv(out / record.EDGE_TABLE, columns, ([getattr(edge, name) for name in columns] for edge in stack.edges))
    written = [record.SUMMARY, record.EDGE_TABLE]
    if stack.memory and not plan.options.pair.no_export:
        with serial_libraries():
            canvas, motion = StackCanvas(stack, stack.memory), rates.Motion.of(stack)
            written += _write_aligned(plan, stack, outcome) if plan.bands else _write_rasters(plan, canvas, outcome)
            written += _write_rates(plan, canvas, motion)
            _write_report(plan, stack, rows, outcome, motion)
        written.append(record.REPORT)
    earlier = plan.archive.stack.files if plan.archive.stack else {}
    for path in [out / name for name in record.FILES if name in earlier and name not in written] + abandoned(out):
        remove(path)
    present = listing(out)
    return {name: present[name].size for name in written}


def _write_rasters(plan: StackPlan, canvas: StackCanvas, outcome: AdjustedStack | None) -> list[str]:
    from rae_tasks.workflows.stack.mosaic import write_stack_mosaic

    if not canvas.rasters:
        return []
    mosaic = write_stack_mosaic(plan, canvas, outcome) if plan.mosaic else []
    return [*_write_series(plan, canvas), *mosaic]


def _write_series(plan: StackPlan, canvas: StackCanvas) -> list[str]:
    stack, layers = canvas.stack, []
    for scene in stack.scenes:
        if raster := canvas.rasters.get(scene.name):
            seen = canvas.memory.seen.get(scene.name)
            band = seen.band if seen and seen.band else stack.result(scene.name).inputs["template"].band
            path, window = f"{scene.name}/{folder.REGISTERED}", relative(raster.window, canvas.window)
            layers.append(SeriesBand(scene.name, path, band, scene.date, window))
    write_text(plan.out / record.SERIES, series_vrt(plan.out, layers, canvas.placement))
    return [record.SERIES]


def _write_rates(plan: StackPlan, canvas: StackCanvas, motion: rates.Motion | None) -> list[str]:
    written = []
    if motion:
        with replacing(plan.out / record.VELOCITY) as velocity, replacing(plan.out / record.VELOCITY_DATES) as dates:
            rates.write_velocity(velocity, dates, motion, canvas.window, canvas.placement)
        written += [record.VELOCITY, record.VELOCITY_DATES]
    elif plan.has_field and canvas.rasters:
        notice(f"{record.VELOCITY} needs scenes of two dates. Give a table with a column `date`, or name the files so.")
    if dems := rates.dated_dems(canvas.stack, canvas):
        with replacing(plan.out / record.HEIGHT_RATE) as draft:
            rates.write_height_rate(draft, dems, canvas.window, canvas.placement)
        written.append(record.HEIGHT_RATE)
    return written


def _write_aligned(plan: StackPlan, stack: StackResult, outcome: AdjustedStack | None) -> list[str]:
    from rae_core.products.stack import write_aligned

    registered = {scene.name for scene in stack.scenes if scene.status == "registered"}
    if outcome is None or not registered:
        return []
    members = {number: member for number, member in enumerate(outcome.members.all) if member.name in registered}
    registrations = {
        member.scene.source.band: registration_of(stack.result(member.name)) for member in members.values()
    }
    source = next(iter(members.values())).scene.source
    with replacing(plan.out / record.ALIGNED) as partial:
        for assumption in write_aligned(partial, source, registrations, plan.options.pair.resampling):
            notice(assumption.sentence(source.name))
    return [record.ALIGNED]


def _write_report(
    plan: StackPlan,
    stack: StackResult,
    rows: list[dict[str, Any]],
    outcome: AdjustedStack | None,
    motion: rates.Motion | None,
) -> None:
    """Its slider shows the registered scenes that took part in this run, or an even choice of them."""
    from rae_tasks.outputs.report.stack_page import ShownScene, stack_page

    shown = []
    if outcome:
        numbers = {outcome.members.all[number].name: number for number in outcome.geometries}
        for scene in stack.scenes:
            if scene.status == "registered" and (number := numbers.get(scene.name)) is not None:
                shown.append(ShownScene(scene, outcome.geometries[number], outcome.members.all[number].scene.survey))
    step = max(math.ceil(len(shown) / _MOST_SHOWN), 1)
    write_text(plan.out / record.REPORT, stack_page(stack, rows, shown[::step], motion))
