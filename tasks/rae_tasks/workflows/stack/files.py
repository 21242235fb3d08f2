"""The files of a stack as a whole: its tables, its VRT or its aligned bands, and its report."""

import math
from dataclasses import fields
from typing import Any

from rae_core.raster.stores.objects import listing
from rae_core.raster.write.series import SeriesBand, series_vrt
from rae_core.util.threads import serial_libraries
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack import record
from rae_tasks.outputs.stack.record import EdgeRecord
from rae_tasks.outputs.stack.result import StackResult
from rae_tasks.storage.atomic import abandoned, remove, replacing, write_text
from rae_tasks.storage.spreadsheet import write_csv
from rae_tasks.workflows.stack.outcome import AdjustedStack
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.summary import summary_rows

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
            written += _write_aligned(plan, stack, outcome) if plan.bands else _write_series(plan, stack)
            _write_report(plan, stack, rows, outcome)
        written.append(record.REPORT)
    earlier = plan.archive.stack.files if plan.archive.stack else {}
    for path in [out / name for name in record.FILES if name in earlier and name not in written] + abandoned(out):
        remove(path)
    present = listing(out)
    return {name: present[name].size for name in written}


def _write_series(plan: StackPlan, stack: StackResult) -> list[str]:
    assert stack.memory is not None
    layers = []
    for scene in stack.scenes:
        path = f"{scene.name}/{folder.REGISTERED}"
        if scene.status == "registered" and (plan.out / path).is_file():  # an earlier night may have exported nothing
            seen = stack.memory.seen.get(scene.name)
            band = seen.band if seen and seen.band else stack.result(scene.name).inputs["template"].band
            layers.append(SeriesBand(scene.name, path, band, scene.date))
    if not layers:
        return []
    write_text(plan.out / record.SERIES, series_vrt(plan.out, layers))
    return [record.SERIES]


def _write_aligned(plan: StackPlan, stack: StackResult, outcome: AdjustedStack | None) -> list[str]:
    from rae_core.products.stack import write_aligned

    registered = {scene.name for scene in stack.scenes if scene.status == "registered"}
    if outcome is None or not registered:
        return []
    members = {number: member for number, member in enumerate(outcome.members.all) if member.name in registered}
    geometries = {member.scene.source.band: outcome.geometries[number] for number, member in members.items()}
    source = next(iter(members.values())).scene.source
    with replacing(plan.out / record.ALIGNED) as partial:
        write_aligned(partial, source, geometries, plan.options.pair.resampling)
    return [record.ALIGNED]


def _write_report(
    plan: StackPlan, stack: StackResult, rows: list[dict[str, Any]], outcome: AdjustedStack | None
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
    write_text(plan.out / record.REPORT, stack_page(stack, rows, shown[::step]))
