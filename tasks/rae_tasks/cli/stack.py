"""`rae stack`."""

import argparse
from collections import Counter

from rae_core.util.names import location
from rae_tasks.cli import FAILED
from rae_tasks.cli.batch import print_summary
from rae_tasks.cli.parser import as_a_shell_expands, given_options
from rae_tasks.cli.progress import run_with_progress
from rae_tasks.outputs.stack.record import EDGE_TABLE, SUMMARY, StackResult
from rae_tasks.workflows.stack.summary import summary_rows
from rae_tasks.workflows.stack.task import RegisterStack


def run(arguments: argparse.Namespace) -> int:
    where = {"images": as_a_shell_expands(arguments.images), "reference": arguments.reference, "out": arguments.out}
    task = RegisterStack(**where, keep_fixed=arguments.keep_fixed, **given_options(arguments))
    return stack_and_summarise(task, arguments)[1]


def stack_and_summarise(task: RegisterStack, arguments: argparse.Namespace) -> tuple[StackResult, int]:
    """The stack, and the exit status."""
    stack = task.run_with(lambda tasks: run_with_progress(tasks, arguments))
    status = print_summary(summary_rows(stack), location(stack.folder) / SUMMARY)
    counts = Counter(edge.status for edge in stack.edges)
    if counts:
        datum = stack.reference.name if stack.reference else "the mean of all scenes"
        edges = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        print(f"Shifts are relative to {datum}. Edges: {edges}. See {location(stack.folder) / EDGE_TABLE}")
    return stack, FAILED if counts["failed"] else status
