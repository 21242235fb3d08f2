"""Running tasks to the end with no luigi.cfg: waiting for other workers, and keeping each failure's reason."""

import contextlib
import functools
import itertools
import logging
import multiprocessing
import threading
import time
from collections.abc import Iterator, Sequence

import luigi
import luigi.rpc

from rae_core.errors import InputError, RaeError
from rae_core.raster.stores.fingerprint import one_run as one_run
from rae_core.raster.stores.fingerprint import run_token
from rae_core.util.shared_state import SharedSetting
from rae_core.util.threads import thread_count, using_threads
from rae_tasks.execution.in_thread import InThread
from rae_tasks.execution.luigi_contract import (
    POLL,
    assumptions_hold,
    configured_timeout,
    luigis_own_worker,
    worker_in_this_process,
)
from rae_tasks.execution.scheduler import Observer, RecordingScheduler, scheduler_at
from rae_tasks.execution.worker_pool import run_worker_pool
from rae_tasks.storage.copies import remembering

_RESUBMIT = 3.0  # seconds without any progress, after which the graph is submitted again
_RETRIES_ALONE = 2
_INCOMPLETE = (
    "The work ended, but its output is not complete. An input may have changed meanwhile, or another process may "
    "have removed its files. Run again with --verbose, and report it if it persists."
)
Failures = dict[luigi.Task, RaeError | None]


def run_tasks(
    tasks: Sequence[luigi.Task],
    *,
    workers: int = 1,
    scheduler_url: str | None = None,
    observer: Observer | None = None,
    supervised: bool = False,
) -> list[RaeError | None]:
    """Run until each task is complete or has failed here; for each, the error or None.

    One worker without a scheduler is the calling thread, unless it is to be `supervised`: then the time-out of
    luigi.cfg holds, one task's crash ends no other, and the `observer` is told of each task.
    """
    if isinstance(workers, bool) or not isinstance(workers, int) or workers < 1:
        raise InputError(f"--workers is {workers!r}. Give a whole number from 1.")
    with one_run():
        unfinished = [task for task in dict.fromkeys(tasks) if not task.complete()]
        if not unfinished:
            return [None] * len(tasks)
        from rae_core.warmup import compile_once

        compile_once()
        if workers > 1 and not _may_start_workers():
            logging.getLogger("rae").info("One worker is used: a thread or a daemon process cannot safely start more.")
            workers = 1
        try:
            if workers == 1 and scheduler_url is None and not supervised:
                failures = _run_in_thread(unfinished)
            elif assumptions_hold():
                failures = _run_on_our_workers(unfinished, workers, scheduler_url, observer)
            else:
                failures = _run_on_luigis_workers(unfinished, workers, scheduler_url)
        except luigi.rpc.RPCError as error:
            problem = f"No luigid answers at {scheduler_url} ({error})"
            raise RaeError(f"{problem}. Start it, or drop --scheduler-url.") from None
    return [failures.get(task) for task in tasks]


def _may_start_workers() -> bool:
    """A daemon may have no children, and a fork beside other calls would inherit the locks that those hold."""
    return not multiprocessing.current_process().daemon and threading.current_thread() is threading.main_thread()


def _run_in_thread(tasks: list[luigi.Task]) -> Failures:
    runner = InThread()

    def failure_of(task: luigi.Task) -> RaeError | None:
        for _ in range(1 + _RETRIES_ALONE):
            if (error := runner.complete([task])) or task.complete():
                return error
        return RaeError(_INCOMPLETE)

    with remembering():
        return {task: failure_of(task) for task in tasks}


def _run_on_our_workers(tasks: list[luigi.Task], workers: int, url: str | None, observer: Observer | None) -> Failures:
    if observer:
        for task in tasks:
            observer(task.task_family, task.task_id, False)
    alone = workers == 1 and url is None
    work = functools.partial(_work_as_caller, tasks=tasks, alone=alone, run=run_token(), threads=thread_count())
    timeout = configured_timeout()
    recorder = RecordingScheduler(url, observer)
    if _may_start_workers() and (workers > 1 or timeout or len(tasks) > 1):  # one pair's crash must not end the others
        _load_kernels_once()
        run_worker_pool(workers, work, recorder, timeout)
    else:
        work(recorder)
    stuck = recorder.stopped_by or RaeError(_INCOMPLETE)
    left = [task for task in tasks if task.task_id not in recorder.finished and not task.complete()]
    return {task: recorder.failure_under(task.task_id) or stuck for task in left}


def _run_on_luigis_workers(tasks: list[luigi.Task], workers: int, url: str | None) -> Failures:
    """For a release of Luigi that the pool does not know. What they leave undone runs here, which gives its reason."""
    with _quiet_luigi(), luigis_own_worker(scheduler_at(url), workers) as worker:
        for task in tasks:
            worker.add(task)
        worker.run()
    return _run_in_thread(tasks)


@functools.cache
def _load_kernels_once() -> None:
    if multiprocessing.get_start_method() == "fork":
        from rae_core.warmup import load_common

        load_common()


@SharedSetting
@contextlib.contextmanager
def _quiet_luigi() -> Iterator[None]:
    """Without any handler, Python would print the traceback of each failed task."""
    log, handler = logging.getLogger("luigi-interface"), logging.NullHandler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextlib.contextmanager
def _reporting_to(recorder: RecordingScheduler) -> Iterator[None]:
    """Even asking whether a task is complete can fail, if its output is in a bucket."""
    try:
        yield
    except RaeError as error:
        recorder.stop(error)


def _in_turn(tasks: list[luigi.Task], recorder: RecordingScheduler) -> Iterator[luigi.Task]:
    """The tasks that no other worker has begun, and then those that the others have not finished.

    A worker plans each task that it submits, and remembers the files that it wrote. So it is faster on its own tasks.
    """
    own = set()
    while (turn := recorder.take_turn()) < len(tasks):
        own.add(turn)
        yield tasks[turn]
    yield from (task for turn, task in enumerate(tasks) if turn not in own and not recorder.is_settled(task.task_id))


def _work_as_caller(recorder: RecordingScheduler, tasks: list[luigi.Task], alone: bool, run: str, threads: int) -> None:
    """A spawned worker starts afresh, so it is told the caller's run and threads."""
    with one_run(run), using_threads(threads), _quiet_luigi():
        _work(recorder, tasks, alone)


def _work(recorder: RecordingScheduler, tasks: list[luigi.Task], alone: bool) -> None:
    """Submit a task whenever the work runs out, and the unfinished ones again if nothing else happens.

    That also makes a dead worker's task runnable at once, whatever luigid's retry delay.
    """

    def is_open(task: luigi.Task) -> bool:
        if complete := task.complete():
            recorder.finish(task.task_id)  # so that the parent need not plan it again to know
        return not complete and not recorder.failure_under(task.task_id)

    waiting, submitted, retries = filter(is_open, _in_turn(tasks, recorder)), [], 0
    changes, last_change = recorder.changes(), time.monotonic()
    with _reporting_to(recorder), remembering(), worker_in_this_process(recorder) as worker:
        while True:
            if due := list(itertools.islice(waiting, 1)):
                submitted += due
            elif not submitted or (alone and retries == _RETRIES_ALONE):
                return
            elif alone or time.monotonic() > last_change + _RESUBMIT:
                recorder.prune()  # luigid itself looks for dead workers only once a minute
                due, retries = submitted, retries + 1
            else:
                time.sleep(min(POLL, (time.monotonic() - last_change) / 4 + POLL / 10))
            for task in due:
                worker.add(task)
            worker.run()
            submitted = list(filter(is_open, submitted))
            if changes != (changes := recorder.changes()):
                last_change = time.monotonic()
