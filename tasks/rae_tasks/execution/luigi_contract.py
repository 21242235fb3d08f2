"""All that the runner and the worker pool assume of Luigi beyond its documented interface.

tests/tasks/execution/test_luigi_contract.py checks each assumption against the installed Luigi. Run it on a new
release of Luigi before pyproject.toml allows that release.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import luigi.rpc
import luigi.scheduler
import luigi.worker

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
    return luigi.worker.Worker(
        scheduler,
        timeout=0,  # Luigi would enforce it with a process per task; the worker pool does it without
        force_multiprocessing=False,
        keep_alive=False,
        wait_interval=POLL,
        no_install_shutdown_handler=True,
    )


def configured_timeout() -> float:
    """Seconds that luigi.cfg allows a task; 0 sets no limit."""
    return luigi.worker.worker().timeout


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
