"""The table of a stack's scenes: a batch's columns, and a few more."""

from typing import Any

from rae_core.raster.stores.names import location
from rae_tasks.outputs.stack.result import StackResult
from rae_tasks.workflows.batch import blank_row, figures_of


def summary_rows(stack: StackResult) -> list[dict[str, Any]]:
    """From the stack's memory where it can, so that a long series need not read every result."""
    rows, reference, out = [], stack.reference.path if stack.reference else "", location(stack.folder)
    remembered = stack.memory.figures if stack.memory else {}
    for scene in stack.scenes:
        row = blank_row(scene.name, reference, scene.path, out / scene.name)
        if scene.digest and scene.status in ("registered", "refused"):
            row |= remembered.get(scene.name) or figures_of(stack.result(scene.name))
        else:
            row |= {"status": scene.status, "reason": scene.reason}
        rows.append(row | {"date": scene.date, "kind": scene.kind, "edges": scene.edges, "fixed": scene.fixed})
    return rows
