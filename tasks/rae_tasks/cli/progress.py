"""Running tasks from the command line, with a bar per kind of task on a terminal."""

import argparse
import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import luigi

from rae_core.errors import RaeError
from rae_core.util.threads import thread_count
from rae_tasks.execution.runner import run_tasks

_WORKER_MEMORY, _MOST_WORKERS = 2 * 2**30, 4
_ORDER = (
    "ReliefCorrection",
    "StableGround",
    "NoiseEstimation",
    "CoarseRegistration",
    "PCSearch",
    "CRLBValidation",
    "EMEstimation",
    "FieldMatching",
    "FieldEstimation",
    "AccuracyMap",
    "HeightAlignment",
    "Register",
)


def run_with_progress(tasks: Sequence[luigi.Task], arguments: argparse.Namespace) -> list[RaeError | None]:
    how: dict[str, Any] = {
        "workers": arguments.workers or min(len(tasks), _affordable_workers()) or 1,
        "scheduler_url": arguments.scheduler_url,
        "supervised": True,
    }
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


def _affordable_workers() -> int:
    """Threads gain little on a small pair, so several pairs get a worker for each core that memory allows."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 0
    with contextlib.suppress(OSError, ValueError):  # a container's own limit
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return max(min(thread_count(), memory // _WORKER_MEMORY, _MOST_WORKERS), 1)
