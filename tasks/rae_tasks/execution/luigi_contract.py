"""All that the runner and the worker pool assume of Luigi beyond its documented interface.

tests/tasks/execution/test_luigi_contract.py checks each assumption against the installed Luigi. With a release
that has not passed those tests, `assumptions_hold` tries the main ones before the pool is used.
"""

import functools
import json
import multiprocessing
import pickle
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Literal

import luigi.rpc
import luigi.scheduler
import luigi.worker

TESTED = "3.8.0", "3.8.1"
POLL = 0.05  # seconds between requests for work
_FIRST_CONTACT_WAIT = 2  # seconds between tries; Luigi's 30 are for riding out a restart later on
# Calls to the scheduler that have no reply: the report on a task, and those that only change what is shown.
REPORT = "add_task"
FOR_THE_VISUALISER = "set_task_status_message", "set_task_progress_percentage"
Keywords = Mapping[str, Any]


@dataclass(frozen=True)
class Assignment:
    """A task that the scheduler gave to a worker."""

    worker: str
    task_id: str
    family: str


@dataclass(frozen=True)
class TaskReport:
    """What a worker told the scheduler about a task. `explanation` is the text of `on_failure`."""

    task_id: str
    family: str
    state: Literal["open", "done", "failed", "unschedulable", "missing"]
    dependencies: tuple[str, ...]
    explanation: str = ""


def local_scheduler() -> Any:
    """One that never hands out a failed task again by itself."""
    return luigi.scheduler.Scheduler(prune_on_get_work=False, record_task_history=False, retry_delay=1e9)


def remote_scheduler(url: str) -> Any:
    """Raises `RPCError` within seconds if no luigid is there."""
    impatient: Any = luigi.rpc.RemoteScheduler(url)
    impatient._rpc_retry_wait = _FIRST_CONTACT_WAIT
    try:
        impatient.is_paused()
    except (ValueError, KeyError, TypeError):
        raise luigi.rpc.RPCError("the reply is not Luigi's") from None
    return luigi.rpc.RemoteScheduler(url)


def worker_in_this_process(scheduler: Any) -> luigi.worker.Worker:
    """A worker that never forks and returns when it runs out of work, whatever luigi.cfg says."""
    _renew_inherited_lock()
    return luigi.worker.Worker(
        scheduler,
        id="",  # one from luigi.cfg may be the host's own worker's
        cache_task_completion=False,  # it starts a process
        timeout=0,  # Luigi would enforce it with a process per task; the worker pool does it without
        force_multiprocessing=False,
        keep_alive=False,
        wait_interval=POLL,
        no_install_shutdown_handler=True,
    )


def luigis_own_worker(scheduler: Any, processes: int) -> luigi.worker.Worker:
    """One that forks for each task if `processes` is above 1. It needs only what Luigi documents."""
    _renew_inherited_lock()
    in_this_process = {"timeout": 0, "force_multiprocessing": False} if processes == 1 else {}
    return luigi.worker.Worker(
        scheduler, worker_processes=processes, keep_alive=False, no_install_shutdown_handler=True, **in_this_process
    )


def _renew_inherited_lock() -> None:
    """Luigi forks while it holds this lock. Nobody releases it in the child, where a worker would wait for ever."""
    lock = getattr(luigi.worker, "fork_lock", None)
    if lock and lock.locked() and multiprocessing.parent_process():
        luigi.worker.fork_lock = threading.Lock()


def configured_timeout() -> float:
    """Seconds that luigi.cfg allows a task, under [worker] or else under [rae]; 0 sets no limit."""
    return luigi.worker.worker().timeout or luigi.configuration.get_config().getint("rae", "timeout", 0)


def report_in(call: str, keywords: Keywords) -> TaskReport | None:
    """The report in a worker's call to the scheduler, if it is one."""
    if call != REPORT or "family" not in keywords:
        return None
    status, explanation = keywords["status"], json.loads(keywords.get("expl") or "null") or ""
    state: Any = {"DONE": "done", "FAILED": "failed", "UNKNOWN": "unschedulable"}.get(status, "open")
    if status == "FAILED" and "Unfulfilled dep" in explanation:  # submitting it again makes the lost dependency
        state = "open"
    elif status == "PENDING" and keywords["runnable"] is False:
        state = "missing"
    dependencies = tuple(keywords.get("deps") or keywords.get("new_deps") or ())
    return TaskReport(keywords["task_id"], keywords["family"], state, dependencies, explanation)


def assignment_in(call: str, keywords: Keywords, reply: Any) -> Assignment | None:
    """The task that the scheduler's reply to a call hands out, if it does."""
    if call != "get_work" or not reply["task_id"]:
        return None
    return Assignment(keywords["worker"], reply["task_id"], reply["task_family"])


def take_back(scheduler: Any, assignment: Assignment, explanation: str) -> None:
    """Fail a dead worker's task in its name, so that the next worker to submit it may run it at once."""
    scheduler.add_task(
        worker=assignment.worker, task_id=assignment.task_id, status="FAILED", expl=json.dumps(explanation)
    )


@functools.cache
def assumptions_hold() -> bool:
    """Whether this release of Luigi has passed the tests, or else runs a trial task as the pool expects."""
    if version("luigi") in TESTED:
        return True
    try:
        return _passes_trial()
    except Exception:
        return False


def _passes_trial() -> bool:
    class PoolTrial(luigi.Task):
        def complete(self) -> bool:
            return hasattr(self, "has_run")

        def run(self) -> None:
            self.has_run = True

        def on_success(self) -> str:  # it travels as the text of a failure does
            return "a text"

        def trigger_event(self, *event: Any, **details: Any) -> None:
            """The host's handlers are not to hear of it."""

    task, listener = PoolTrial(), _Listener(local_scheduler())
    configured_timeout()
    with worker_in_this_process(listener) as worker:
        worker.add(task)
        worker.run()
    reports = [(report.task_id, report.state, report.explanation) for report in listener.reports]
    (assignment,) = listener.assignments
    take_back(listener, assignment, "")
    listener.prune()
    return assignment.task_id == task.task_id and reports == [
        (task.task_id, "open", ""),
        (task.task_id, "done", "a text"),
    ]


class _Listener:
    """A scheduler that reads each call as the pool does."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self.reports: list[TaskReport] = []
        self.assignments: list[Assignment] = []

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any, **keywords: Any) -> Any:
            reply = getattr(self._scheduler, name)(*arguments, **keywords)
            pickle.dumps((arguments, keywords, reply))  # they cross a pipe
            if name == REPORT and reply is not None:
                raise TypeError("a report has a reply")
            self.reports += filter(None, [report_in(name, keywords)])
            self.assignments += filter(None, [assignment_in(name, keywords, reply)])
            return reply

        return call
