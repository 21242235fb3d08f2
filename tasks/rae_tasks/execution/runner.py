"""Running tasks to the end with no luigi.cfg: waiting for other workers, and keeping each failure's reason."""

import contextlib
import functools
import itertools
import logging
import multiprocessing
import time
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

import luigi
import luigi.rpc

from rae_core.errors import InputError, RaeError
from rae_core.raster.fingerprint import start_run
from rae_tasks.execution.luigi_contract import POLL, configured_timeout, worker_in_this_process
from rae_tasks.execution.scheduler import Observer, RecordingScheduler
from rae_tasks.execution.worker_pool import run_worker_pool
from rae_tasks.storage.copies import remembering

_RESUBMIT = 3.0  # seconds without any progress, after which the graph is submitted again
_RETRIES_ALONE = 2
_INCOMPLETE = (
    "The work ended, but its output is not complete. An input may have changed meanwhile, or another process may "
    "have removed its files. Run again with --verbose, and report it if it persists."
)
_NO_LOG = logging.NullHandler()
_within_a_run = ContextVar("within_a_run", default=False)


@contextlib.contextmanager
def one_run() -> Iterator[None]:
    """All calls of `run_tasks` within it are one run, and so agree on the inputs for which nothing vouches."""
    start_run()
    token = _within_a_run.set(True)
    try:
        yield
    finally:
        _within_a_run.reset(token)


def run_tasks(
    tasks: Sequence[luigi.Task], *, workers: int = 1, scheduler_url: str | None = None, observer: Observer | None = None
) -> list[RaeError | None]:
    """Run until each task is complete or has failed here; for each, the error or None."""
    if isinstance(workers, bool) or not isinstance(workers, int) or workers < 1:
        raise InputError(f"--workers is {workers!r}. Give a whole number from 1.")
    if not _within_a_run.get():
        start_run()
    unfinished = [task for task in dict.fromkeys(tasks) if not task.complete()]
    if not unfinished:
        return [None] * len(tasks)
    from rae_core.warmup import compile_once

    compile_once()
    _keep_luigi_quiet()
    if observer:
        for task in unfinished:
            observer(task.task_family, task.task_id, False)
    work = functools.partial(_work, tasks=unfinished, alone=workers == 1 and scheduler_url is None)
    timeout = configured_timeout()
    try:
        recorder = RecordingScheduler(scheduler_url, observer)
        if workers > 1 or timeout or len(unfinished) > 1:  # one pair's crash must not end the others
            _load_kernels_once()
            run_worker_pool(workers, work, recorder, timeout)
        else:
            work(recorder)
    except luigi.rpc.RPCError as error:
        raise RaeError(f"No luigid answers at {scheduler_url} ({error}). Start it, or drop --scheduler-url.") from None
    stuck = recorder.stopped_by or RaeError(_INCOMPLETE)
    left = {task for task in unfinished if task.task_id not in recorder.finished and not task.complete()}
    return [recorder.failure_under(task.task_id) or stuck if task in left else None for task in tasks]


@functools.cache
def _load_kernels_once() -> None:
    if multiprocessing.get_start_method() == "fork":
        from rae_core.warmup import load_common

        load_common()


def _keep_luigi_quiet() -> None:
    """Without any handler, Python would print the traceback of each failed task."""
    logging.getLogger("luigi-interface").addHandler(_NO_LOG)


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


def _work(recorder: RecordingScheduler, tasks: list[luigi.Task], alone: bool) -> None:
    """Submit a task whenever the work runs out, and the unfinished ones again if nothing else happens.

    That also makes a dead worker's task runnable at once, whatever luigid's retry delay.
    """
    _keep_luigi_quiet()  # a spawned worker starts afresh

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
