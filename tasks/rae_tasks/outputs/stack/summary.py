"""The table of a stack's scenes: a batch's columns, and a few more."""

from typing import Any

from rae_core.raster.stores.names import location
from rae_tasks.outputs.rows import blank_row, figures_of
from rae_tasks.outputs.stack.record import StackRecord


def summary_rows(stack: StackRecord) -> list[dict[str, Any]]:
    """From the stack's memory where it can, so that a long series need not read every result."""
    rows, reference, out = [], stack.reference.path if stack.reference else "", location(stack.folder)
    remembered = stack.memory.figures if stack.memory and stack.folder else {}
    for scene in stack.scenes:
        row = blank_row(scene.name, reference, scene.path, out / scene.name)
        if scene.digest and scene.status in ("registered", "refused"):
            row |= remembered.get(scene.name) or figures_of(stack.result(scene.name))
        else:
            row |= {"status": scene.status, "reason": scene.reason}
        rows.append(row | {"date": scene.date, "kind": scene.kind, "edges": scene.edges, "fixed": scene.fixed})
    return rows
