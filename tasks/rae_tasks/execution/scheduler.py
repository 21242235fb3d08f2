"""A scheduler, with a record of what our workers told it."""

from collections.abc import Callable
from typing import Any

from rae_core.errors import InputError, RaeError
from rae_tasks.execution.luigi_contract import Assignment, local_scheduler, remote_scheduler, report_in, take_back
from rae_tasks.execution.task import error_from, missing_output

Observer = Callable[[str, str, bool], None]  # a task's family and id, and whether it is done


def scheduler_at(url: str | None) -> Any:
    """A luigid, or without a URL a scheduler in this process."""
    if url is None:
        return local_scheduler()
    if not str(url).startswith(("http://", "https://", "http+unix://")):
        raise InputError(f"--scheduler-url is {url!r}. Give one like http://127.0.0.1:8082.")
    return remote_scheduler(url)


class RecordingScheduler:
    """Stands in for the scheduler, and so learns why a task failed whichever process ran it."""

    def __init__(self, url: str | None, observer: Observer | None = None) -> None:
        self._scheduler = scheduler_at(url)
        self.is_watched = url is not None  # only luigid has a visualiser
        self._observer = observer
        self._failures: dict[str, RaeError] = {}
        self._dependencies: dict[str, set[str]] = {}
        self._lost: set[str] = set()
        self._changes = self._turns = 0
        self.finished: set[str] = set()  # the tasks that a worker has found complete after its work
        self.stopped_by: RaeError | None = None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._scheduler, name)

    def add_task(self, **task: Any) -> None:
        self._scheduler.add_task(**task)
        self._changes += 1
        if not (report := report_in("add_task", task)):
            return
        task_id = report.task_id
        self._dependencies.setdefault(task_id, set()).update(report.dependencies)
        if report.state == "failed":
            self._failures[task_id] = error_from(report.explanation or "no reason given")
        elif report.state == "unschedulable":
            self._failures[task_id] = RaeError(f"{task_id} could not be scheduled. Run again with --verbose.")
        elif report.state == "missing":
            self._failures[task_id] = missing_output(task_id)
        if self._observer:
            self._observer(report.family, task_id, report.state == "done")

    def lose(self, assignment: Assignment, cause: str) -> None:
        """Free a dead worker's task at once. If it costs a second worker, the task is to blame and fails."""
        error = RaeError(f"{assignment.family} was tried twice, and {cause}.")
        take_back(self._scheduler, assignment, f"The task was lost: {cause}.")
        if assignment.task_id in self._lost:
            self._failures[assignment.task_id] = error
        self._lost.add(assignment.task_id)

    def take_turn(self) -> int:
        """0, 1, 2 and so on, whichever worker asks."""
        self._turns += 1
        return self._turns - 1

    def is_settled(self, task_id: str) -> bool:
        """Whether a worker has found the task complete, or it cannot complete."""
        return task_id in self.finished or self.failure_under(task_id) is not None

    def finish(self, task_id: str) -> None:
        self.finished.add(task_id)

    def stop(self, error: RaeError) -> None:
        """Note what ended a worker outside any task."""
        self.stopped_by = error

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
