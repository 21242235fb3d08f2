"""The table of a stack's scenes: a batch's columns, and a few more."""

from typing import Any

from rae_core.errors import InputError, RaeError
from rae_core.util.names import location
from rae_tasks.outputs.stack.record import StackResult
from rae_tasks.workflows.batch import summary_row


def summary_rows(stack: StackResult) -> list[dict[str, Any]]:
    rows, reference = [], stack.reference.path if stack.reference else ""
    for scene in stack.scenes:
        kind = {"bad input": InputError, "failed": RaeError}.get(scene.status)
        row = summary_row(
            scene.name, reference, scene.path, location(stack.folder) / scene.name, kind and kind(scene.reason or "")
        )
        rows.append(row | {"date": scene.date, "kind": scene.kind, "edges": scene.edges, "fixed": scene.fixed})
    return rows
