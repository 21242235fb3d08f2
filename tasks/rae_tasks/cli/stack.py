"""`rae stack`."""

import argparse
import json
from collections import Counter
from typing import Any

from rae_core.raster.stores.names import location
from rae_tasks.cli import FAILED
from rae_tasks.cli.batch import print_summary, status_of_rows
from rae_tasks.cli.dry_run import print_json, print_preview
from rae_tasks.cli.parser import as_a_shell_expands, given_options
from rae_tasks.cli.progress import run_with_progress
from rae_tasks.outputs.stack.record import ALIGNED, EDGE_TABLE, HEIGHT_RATE, MOSAIC, SUMMARY, VELOCITY, stack_text
from rae_tasks.outputs.stack.result import StackResult
from rae_tasks.outputs.stack.summary import summary_rows
from rae_tasks.storage.serialization import to_json
from rae_tasks.workflows.stack.preview import preview_stack
from rae_tasks.workflows.stack.task import RegisterStack


def run(arguments: argparse.Namespace) -> int:
    where = {"images": as_a_shell_expands(arguments.images), "reference": arguments.reference, "out": arguments.out}
    flags = {name: getattr(arguments, name, False) for name in ("keep_fixed", "bands", "mosaic")}
    task = RegisterStack(**where, **flags, **given_options(arguments))
    if arguments.dry_run:
        return print_preview(preview_stack(task), arguments.json)
    if not arguments.json:
        return stack_and_summarise(task, arguments)[1]
    stack = task.run_with(lambda tasks: run_with_progress(tasks, arguments))
    rows = _rows_given(task, stack)
    print_json(to_json(json.loads(stack_text(stack, private=False)) | {"summary": rows}))
    return _status(stack, rows)


def stack_and_summarise(task: RegisterStack, arguments: argparse.Namespace) -> tuple[StackResult, int]:
    """The stack, and the exit status."""
    stack = task.run_with(lambda tasks: run_with_progress(tasks, arguments))
    rows, out = _rows_given(task, stack), location(stack.folder)
    print_summary(rows, out / SUMMARY)
    if len(rows) < len(stack.scenes):
        registered = sum(scene.status == "registered" for scene in stack.scenes)
        print(f"The stack now has {len(stack.scenes)} scenes, of which {registered} are registered.")
    if counts := Counter(edge.status for edge in stack.edges):
        mean = "the fixed scenes" if any(scene.fixed for scene in stack.scenes) else "the mean of all scenes"
        edges = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        datum = stack.reference.name if stack.reference else mean
        print(f"Shifts are relative to {datum}. Edges: {edges}. See {out / EDGE_TABLE}")
    if ALIGNED in stack.files:
        gaps = ". A band that is not registered is empty there" * any(row["status"] != "registered" for row in rows)
        print(f"The aligned bands are in {out / ALIGNED}{gaps}")
    for name, what in ((MOSAIC, "mosaic"), (VELOCITY, "velocity"), (HEIGHT_RATE, "rate of height")):
        if name in stack.files:
            print(f"The {what} is in {out / name}")
    return stack, _status(stack, rows)


def _rows_given(task: RegisterStack, stack: StackResult) -> list[dict[str, Any]]:
    """Those of the scenes that this command named. A cloudy night long ago must not spoil every later exit status."""
    given = set(task.names)
    return [row for row in summary_rows(stack) if row["name"] in given or not given]


def _status(stack: StackResult, rows: list[dict[str, Any]]) -> int:
    given = {row["name"] for row in rows}
    has_failed = any(edge.status == "failed" and edge.template in given for edge in stack.edges)
    return FAILED if has_failed else status_of_rows(rows)
