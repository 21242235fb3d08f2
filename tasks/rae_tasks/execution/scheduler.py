"""A scheduler, with a record of what our workers told it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import luigi.rpc
import luigi.scheduler

from rae_core.errors import InputError, RaeError
from rae_tasks.execution.task import error_from

Observer = Callable[[str, str, bool], None]  # a task's family and id, and whether it is done
_FIRST_CONTACT_WAIT = 2  # seconds between tries; Luigi's 30 are for riding out a restart later on


@dataclass(frozen=True)
class Assignment:
    """A task that the scheduler gave to a worker."""

    worker: str
    task_id: str
    family: str


def _make_contact(url: str) -> None:
    """Raises `RPCError` within seconds if no luigid is there."""
    scheduler: Any = luigi.rpc.RemoteScheduler(url)
    scheduler._rpc_retry_wait = _FIRST_CONTACT_WAIT
    try:
        scheduler.is_paused()
    except (ValueError, KeyError, TypeError):
        raise luigi.rpc.RPCError("the reply is not Luigi's") from None


class RecordingScheduler:
    """Stands in for the scheduler, and so learns why a task failed whichever process ran it."""

    def __init__(self, url: str | None, observer: Observer | None = None) -> None:
        if url is None:
            self._scheduler: Any = luigi.scheduler.Scheduler(
                prune_on_get_work=False, record_task_history=False, retry_delay=1e9
            )
        elif url.startswith(("http://", "https://", "http+unix://")):
            _make_contact(url)
            self._scheduler = luigi.rpc.RemoteScheduler(url)
        else:
            raise InputError(f"--scheduler-url is {url!r}. Give one like http://127.0.0.1:8082.")
        self._observer = observer
        self._failures: dict[str, RaeError] = {}
        self._dependencies: dict[str, set[str]] = {}
        self._lost: set[str] = set()
        self._changes = 0

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._scheduler, name)

    def add_task(self, **task: Any) -> None:
        self._scheduler.add_task(**task)
        task_id, status = task["task_id"], task["status"]
        self._changes += 1
        self._dependencies.setdefault(task_id, set()).update(task.get("deps") or task.get("new_deps") or ())
        if status == "FAILED" and "Unfulfilled dep" not in task["expl"]:  # Luigi mends that one itself
            self._failures[task_id] = error_from(json.loads(task["expl"]) or "no reason given")
        elif status == "UNKNOWN":
            self._failures[task_id] = RaeError(f"{task_id} could not be scheduled. Run again with --verbose.")
        elif status == "PENDING" and task["runnable"] is False:
            self._failures[task_id] = InputError(f"The output of {task_id} is missing. Create it first.")
        if self._observer:
            self._observer(task["family"], task_id, status == "DONE")

    def lose(self, assignment: Assignment, cause: str) -> None:
        """Free a dead worker's task at once. If it costs a second worker, the task is to blame and fails."""
        error = RaeError(f"{assignment.family} was tried twice, and {cause}.")
        explanation = json.dumps(f"The task was lost: {cause}.")
        self._scheduler.add_task(
            worker=assignment.worker, task_id=assignment.task_id, status="FAILED", expl=explanation
        )
        if assignment.task_id in self._lost:
            self._failures[assignment.task_id] = error
        self._lost.add(assignment.task_id)

    def changes(self) -> int:
        """A count that stands still while nothing happens."""
        return self._changes

    def failure_under(self, root: str) -> RaeError | None:
        """Of a task, or the nearest of one that it needs."""
        queue, seen = [root], {root}
        for task_id in queue if self._failures else ():
            if task_id in self._failures:
                return self._failures[task_id]
            fresh = sorted(self._dependencies.get(task_id, set()) - seen)
            seen.update(fresh)
            queue += fresh
        return None
