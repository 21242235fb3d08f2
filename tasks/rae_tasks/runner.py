"""Running tasks to the end with no luigi.cfg: waiting for other workers, and keeping each failure's reason."""

import contextlib
import itertools
import json
import logging
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Sequence
from typing import Any

import luigi
import luigi.rpc
import luigi.scheduler
import luigi.worker

from rae_core.errors import InputError, RaeError
from rae_tasks.task import error_from

Observer = Callable[[luigi.Task, bool], None]
_POLL = 0.1  # seconds between requests for work
_RESUBMIT = 3.0  # seconds without any progress, after which the graph is submitted again


class _Child(contextlib.AbstractContextManager[None]):
    """In a task's own process, Ctrl-C and SIGTERM clean up and end it without a traceback."""

    def __init__(self, process: object) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is KeyboardInterrupt:
            os._exit(130)


class _Worker(luigi.worker.Worker):
    """Sees every change of status, in the parent process whatever the number of workers."""

    def __init__(self, observer: Observer | None, **options: Any) -> None:
        super().__init__(**options)
        self.observer = observer
        self.failures: dict[str, RaeError] = {}
        self.dependencies: dict[str, list[str]] = {}
        self.changes = 0

    def _add_task(self, *args: Any, **kwargs: Any) -> None:
        super()._add_task(*args, **kwargs)
        task_id, status = kwargs["task_id"], kwargs["status"]
        self.changes += 1
        self.dependencies.setdefault(task_id, []).extend(kwargs.get("deps") or kwargs.get("new_deps") or [])
        if status == "FAILED" and "Unfulfilled dep" not in kwargs["expl"]:  # Luigi mends that one itself
            self.failures[task_id] = error_from(json.loads(kwargs["expl"]) or "no reason given")
        elif status == "UNKNOWN":
            self.failures[task_id] = RaeError(f"{task_id} could not be scheduled. Run again with --verbose.")
        elif status == "PENDING" and kwargs["runnable"] is False:
            self.failures[task_id] = InputError(
                f"The output of {self._scheduled_tasks[task_id]} is missing. Create it first."
            )
        if self.observer and task_id in self._scheduled_tasks:
            self.observer(self._scheduled_tasks[task_id], status == "DONE")

    def _create_task_process(self, task: luigi.Task) -> Any:
        process = super()._create_task_process(task)
        if process.use_multiprocessing:
            process.context = process.context or f"{__name__}.{_Child.__name__}"
        return process

    def failure_under(self, root: luigi.Task) -> RaeError | None:
        queue, seen = [root.task_id], {root.task_id}
        for task_id in queue:
            if task_id in self.failures:
                return self.failures[task_id]
            fresh = [each for each in dict.fromkeys(self.dependencies.get(task_id, [])) if each not in seen]
            seen.update(fresh)
            queue += fresh
        return None


def run_tasks(
    tasks: Sequence[luigi.Task],
    *,
    workers: int = 1,
    scheduler_url: str | None = None,
    observer: Observer | None = None,
) -> list[RaeError | None]:
    """Run until each task is complete or has failed here; for each, the error or None."""
    if isinstance(workers, bool) or not isinstance(workers, int) or workers < 1:
        raise InputError(f"--workers is {workers!r}. Give a whole number from 1.")
    logging.getLogger("luigi-interface").addHandler(logging.NullHandler())
    unfinished = [task for task in dict.fromkeys(tasks) if not task.complete()]
    if not unfinished:
        return [None] * len(tasks)
    options = {"keep_alive": False, "wait_interval": _POLL, "no_install_shutdown_handler": True}
    try:
        with _Worker(observer, scheduler=_scheduler(scheduler_url), worker_processes=workers, **options) as worker:
            _work(worker, unfinished, shared=scheduler_url is not None)
    except luigi.rpc.RPCError as error:
        raise RaeError(f"No luigid answers at {scheduler_url} ({error}). Start it, or drop --scheduler-url.") from None
    stuck = RaeError("Luigi could not run the tasks. Run again with --verbose.")
    return [None if task.complete() else worker.failure_under(task) or stuck for task in tasks]


def _scheduler(url: str | None) -> Any:
    if url is None:
        return luigi.scheduler.Scheduler(prune_on_get_work=False, record_task_history=False, retry_delay=1e9)
    if not url.startswith(("http://", "https://", "http+unix://")):
        raise InputError(f"--scheduler-url is {url!r}. Give one like http://127.0.0.1:8082.")
    return luigi.rpc.RemoteScheduler(url)


def _work(worker: _Worker, tasks: list[luigi.Task], shared: bool) -> None:
    """Submitting a task again also makes a dead worker's runnable at once, whatever luigid's retry delay."""
    forks = worker.worker_processes > 1 or worker._config.timeout
    if forks and multiprocessing.get_start_method() == "fork":
        from rae_core.warmup import warm_up

        warm_up()
    for attempt in itertools.count():
        if attempt:
            worker._scheduler.prune()  # luigid itself looks for dead workers only once a minute
        for task in tasks:
            worker.add(task)
        last_change = time.monotonic()
        while tasks and time.monotonic() < last_change + _RESUBMIT:
            changes = worker.changes
            worker.run()
            if worker.changes != changes:
                last_change = time.monotonic()
            tasks = [task for task in tasks if not worker.failure_under(task) and not task.complete()]
            if not shared:
                break
            time.sleep(_POLL * bool(tasks))
        if not tasks or (not shared and attempt == 2):
            return
