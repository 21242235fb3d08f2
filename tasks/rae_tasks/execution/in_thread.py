"""Running any Luigi tasks in this thread. It needs no process, scheduler or worker, so it works inside any host."""

import logging
import time
from collections.abc import Generator, Iterable

import luigi
from luigi.task import DynamicRequirements

from rae_core.errors import RaeError
from rae_tasks.execution.task import error_from, missing_output

_log = logging.getLogger("luigi-interface")


class InThread:
    """Does what a Luigi worker would, with its events. A task that has failed is not tried again."""

    def __init__(self) -> None:
        self._failures: dict[str, RaeError] = {}

    def complete(self, tasks: Iterable[luigi.Task]) -> RaeError | None:
        """Run the incomplete tasks, each after what it needs. A failure stops no other; the first is returned."""
        errors = [self._attempt(task) for task in sorted(tasks, key=lambda task: -task.priority)]
        return next(filter(None, errors), None)

    def _attempt(self, task: luigi.Task) -> RaeError | None:
        if task.task_id in self._failures:
            return self._failures[task.task_id]
        try:
            error = None if task.complete() else self.complete(task.deps()) or self._run(task)
        except Exception as exception:
            _log.info("%s failed", task, exc_info=True)
            task.trigger_event(luigi.Event.FAILURE, task, exception)
            error = error_from(task.on_failure(exception) or repr(exception))
        if error:
            self._failures[task.task_id] = error
        return error

    def _run(self, task: luigi.Task) -> RaeError | None:
        """Raises the task's own failure, and returns that of a task that it yields."""
        if task.run is None or task.run is NotImplemented:
            return missing_output(task.task_id)
        _log.info("running %s", task)
        task.trigger_event(luigi.Event.START, task)
        start = time.time()
        steps = task.run()
        if isinstance(steps, Generator) and (error := self._follow(steps)):
            return error
        task.trigger_event(luigi.Event.PROCESSING_TIME, task, time.time() - start)
        task.on_success()
        task.trigger_event(luigi.Event.SUCCESS, task)
        return None

    def _follow(self, steps: Generator[object, object, None]) -> RaeError | None:
        """Complete what a task yields, and send it their outputs."""
        outputs = None
        while True:
            try:
                yielded = steps.send(outputs)
            except StopIteration:
                return None
            needs = yielded if isinstance(yielded, DynamicRequirements) else DynamicRequirements(yielded)
            if error := self.complete(needs.flat_requirements):
                steps.close()
                return error
            outputs = needs.paths
