"""Running tasks from the command line, with a bar per kind of task on a terminal."""

import argparse
import sys
from collections.abc import Sequence

import luigi

from rae_core.errors import RaeError
from rae_tasks.execution.runner import run_tasks

_ORDER = (
    "ReliefCorrection",
    "NoiseEstimation",
    "CoarseRegistration",
    "PCSearch",
    "CRLBValidation",
    "EMEstimation",
    "FieldMatching",
    "FieldEstimation",
    "AccuracyMap",
    "Register",
)


def run_with_progress(tasks: Sequence[luigi.Task], arguments: argparse.Namespace) -> list[RaeError | None]:
    how = {"workers": arguments.workers, "scheduler_url": arguments.scheduler_url}
    if arguments.verbose or not sys.stderr.isatty():
        return run_tasks(tasks, **how)
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    # No refresh thread: the worker forks.
    bars = Progress(
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
    )
    rows = {name: bars.add_task(name, visible=False) for name in _ORDER}
    seen: dict[str, dict[str, bool]] = {}

    def observe(family: str, task_id: str, done: bool) -> None:
        name = family.rpartition(".")[2]
        if name == "SetAside":
            return
        if name not in rows:
            rows[name] = bars.add_task(name)
        states = seen.setdefault(name, {})
        fresh = task_id not in states
        states[task_id] = done
        bars.update(rows[name], total=len(states), completed=sum(states.values()), visible=True)
        if not fresh or len(states) == 1:
            bars.refresh()

    with bars:
        return run_tasks(tasks, observer=observe, **how)
