"""Running tasks to the end with no luigi.cfg: waiting for other workers, and keeping each failure's reason."""

import functools
import itertools
import logging
import multiprocessing
import time
from collections.abc import Sequence

import luigi
import luigi.rpc
import luigi.worker

from rae_core.errors import InputError, RaeError
from rae_tasks.crew import Interruptible, run_crew
from rae_tasks.ledger import Ledger, Observer

_POLL = 0.05  # seconds between requests for work
_RESUBMIT = 3.0  # seconds without any progress, after which the graph is submitted again
_TRIES_ALONE = 3


def run_tasks(
    tasks: Sequence[luigi.Task], *, workers: int = 1, scheduler_url: str | None = None, observer: Observer | None = None
) -> list[RaeError | None]:
    """Run until each task is complete or has failed here; for each, the error or None."""
    if isinstance(workers, bool) or not isinstance(workers, int) or workers < 1:
        raise InputError(f"--workers is {workers!r}. Give a whole number from 1.")
    logging.getLogger("luigi-interface").addHandler(logging.NullHandler())
    unfinished = [task for task in dict.fromkeys(tasks) if not task.complete()]
    if not unfinished:
        return [None] * len(tasks)
    ledger = Ledger(scheduler_url, observer)
    fork_per_task = bool(luigi.worker.worker().timeout)  # that is how Luigi enforces a time-out
    if (workers > 1 or fork_per_task) and multiprocessing.get_start_method() == "fork":
        from rae_core.warmup import warm_up

        warm_up()
    try:
        if workers > 1 and not fork_per_task:
            run_crew(workers, functools.partial(_work, tasks=unfinished, processes=1, alone=False), ledger)
        else:
            _work(ledger, unfinished, workers, alone=scheduler_url is None)
    except luigi.rpc.RPCError as error:
        raise RaeError(f"No luigid answers at {scheduler_url} ({error}). Start it, or drop --scheduler-url.") from None
    stuck = RaeError("The workers ended before the tasks did, perhaps for lack of memory. Run again with --verbose.")
    return [None if task.complete() else ledger.failure_under(task.task_id) or stuck for task in tasks]


def _work(ledger: Ledger, tasks: list[luigi.Task], processes: int, alone: bool) -> None:
    """Submitting a task again also makes a dead worker's runnable at once, whatever luigid's retry delay."""
    options: dict[str, object] = {"keep_alive": False, "wait_interval": _POLL, "no_install_shutdown_handler": True}
    config = luigi.worker.worker()
    if config.timeout and not config.task_process_context:
        options["task_process_context"] = f"{Interruptible.__module__}.{Interruptible.__name__}"
    with luigi.worker.Worker(ledger, worker_processes=processes, **options) as worker:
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
                tasks = [task for task in tasks if not task.complete() and not ledger.failure_under(task.task_id)]
                if not tasks:
                    return
                if alone:
                    break
                time.sleep(_POLL)
