"""Running tasks to the end with no luigi.cfg: waiting for other workers, and keeping each failure's reason."""

import functools
import itertools
import logging
import multiprocessing
import time
from collections.abc import Sequence
from typing import Any

import luigi
import luigi.rpc
import luigi.worker

from rae_core.errors import InputError, RaeError
from rae_tasks.crew import run_crew
from rae_tasks.ledger import Ledger, Observer

_POLL = 0.05  # seconds between requests for work
_RESUBMIT = 3.0  # seconds without any progress, after which the graph is submitted again
_TRIES_ALONE = 3
_NO_LOG = logging.NullHandler()
# These beat luigi.cfg. Luigi would enforce its time-out with a process per task; the crew does it without.
_IN_THIS_PROCESS: dict[str, Any] = {
    "timeout": 0,
    "force_multiprocessing": False,
    "keep_alive": False,
    "wait_interval": _POLL,
    "no_install_shutdown_handler": True,
}


def run_tasks(
    tasks: Sequence[luigi.Task], *, workers: int = 1, scheduler_url: str | None = None, observer: Observer | None = None
) -> list[RaeError | None]:
    """Run until each task is complete or has failed here; for each, the error or None."""
    if isinstance(workers, bool) or not isinstance(workers, int) or workers < 1:
        raise InputError(f"--workers is {workers!r}. Give a whole number from 1.")
    unfinished = [task for task in dict.fromkeys(tasks) if not task.complete()]
    if not unfinished:
        return [None] * len(tasks)
    _keep_luigi_quiet()
    work = functools.partial(_work, tasks=unfinished, alone=workers == 1 and scheduler_url is None)
    timeout = luigi.worker.worker().timeout
    try:
        ledger = Ledger(scheduler_url, observer)
        if workers > 1 or timeout or len(unfinished) > 1:  # one pair's crash must not end the others
            _load_kernels_once()
            run_crew(workers, work, ledger, timeout)
        else:
            work(ledger)
    except luigi.rpc.RPCError as error:
        raise RaeError(f"No luigid answers at {scheduler_url} ({error}). Start it, or drop --scheduler-url.") from None
    stuck = RaeError("The workers ended before the tasks did, perhaps for lack of memory. Run again with --verbose.")
    return [None if task.complete() else ledger.failure_under(task.task_id) or stuck for task in tasks]


def _load_kernels_once() -> None:
    if multiprocessing.get_start_method() == "fork":
        from rae_core.warmup import warm_up

        warm_up()


def _keep_luigi_quiet() -> None:
    """Without any handler, Python would print the traceback of each failed task."""
    logging.getLogger("luigi-interface").addHandler(_NO_LOG)


def _work(ledger: Ledger, tasks: list[luigi.Task], alone: bool) -> None:
    """Submitting a task again also makes a dead worker's runnable at once, whatever luigid's retry delay."""
    _keep_luigi_quiet()  # a spawned worker starts afresh

    def still_open() -> list[luigi.Task]:
        return [task for task in tasks if not task.complete() and not ledger.failure_under(task.task_id)]

    tasks = still_open()
    with luigi.worker.Worker(ledger, **_IN_THIS_PROCESS) as worker:
        for attempt in range(_TRIES_ALONE) if alone else itertools.count():
            if attempt:
                ledger.prune()  # luigid itself looks for dead workers only once a minute
            for task in tasks:
                worker.add(task)
            changes, last_change = ledger.changes(), time.monotonic()
            while time.monotonic() < last_change + _RESUBMIT:
                worker.run()
                if changes != (changes := ledger.changes()):
                    last_change = time.monotonic()
                if not (tasks := still_open()):
                    return
                if alone:
                    break
                time.sleep(_POLL)
