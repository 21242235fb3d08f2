"""`RegisterStack`: the task that pipelines require, and the same steps for the command line and the Python call."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import luigi

from rae_core.errors import InputError, RaeError
from rae_core.util.names import location
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.record import STACK, SUMMARY, StackResult, read_stack
from rae_tasks.planning.options import OPTIONS
from rae_tasks.planning.parameters import (
    OptionalRasterParameter,
    PathParameter,
    RastersParameter,
    add_option_parameters,
    raster_paths,
)
from rae_tasks.storage.atomic import remove
from rae_tasks.storage.file_target import FileTarget, file_target
from rae_tasks.workflows.request import ShowsInputs
from rae_tasks.workflows.stack.listing import Listed, list_scenes, stack_options
from rae_tasks.workflows.stack.plan import StackPlan, plan_stack


class RegisterStack(ShowsInputs):
    """Adjust `images` together, and write a result for each under the folder `out`.

    An image may be a raster, a task that has not run yet, a table or a cube. Every option of `rae stack` is a
    parameter, with underscores. Scenes that are refused or unusable do not fail the task: look at `result()`.
    """

    images: RastersParameter = RastersParameter(positional=False, description="rasters, a table or a cube")
    out: PathParameter = PathParameter(positional=False, description="folder for the outputs")
    reference: OptionalRasterParameter = OptionalRasterParameter(
        default=None, positional=False, description="raster to align to; else the mean of all"
    )
    keep_fixed: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="move no earlier scene")
    bands: luigi.BoolParameter = luigi.BoolParameter(
        positional=False, description="the bands of one file are the scenes"
    )
    no_export: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="write no rasters or pages")

    def result(self) -> StackResult:
        """The typed result, once the task is complete."""
        if not self.complete():
            raise InputError(f"{self.out} does not hold this stack yet. Require or run the task first.")
        return read_stack(self.out)

    def output(self) -> FileTarget:
        return file_target(location(self.out) / STACK)

    def requires(self) -> list[luigi.Task]:
        return [value for value in (*self.images, self.reference) if isinstance(value, luigi.Task)]

    def complete(self) -> bool:
        try:
            if not self.output().exists() or not all(task.complete() for task in self.requires()):
                return False
            listed, reference = self._listed()
            return all(task.complete() for task in _slicing(listed)) and _is_written(self._plan(listed, reference))
        except RaeError:  # `run` raises it
            return False

    def run(self) -> Iterator[list[luigi.Task]]:
        yield from self._steps({})

    def run_with(self, run_tasks: Callable[[Sequence[luigi.Task]], list[RaeError | None]]) -> StackResult:
        """Take the steps outside a worker, where a task that fails need not stop the others. Not public."""
        errors: dict[object, RaeError] = {}
        for error in filter(None, run_tasks(self.requires())):
            raise error
        for tasks in self._steps(errors):
            errors |= {task: error for task, error in zip(tasks, run_tasks(tasks), strict=True) if error}
        return read_stack(self.out)

    def _steps(self, errors: dict[object, RaeError]) -> Iterator[list[luigi.Task]]:
        listed, reference = self._listed()
        yield _slicing(listed)
        for error in errors.values():
            raise error
        plan = self._plan(listed, reference)
        if _is_written(plan):
            return
        from rae_core.util.threads import serial_libraries
        from rae_tasks.workflows.stack.members import earlier_stack, gather
        from rae_tasks.workflows.stack.outcome import adjust_stack
        from rae_tasks.workflows.stack.publish import publish
        from rae_tasks.workflows.stack.waves import grow_graph

        earlier, outcome = earlier_stack(plan), None
        remove(plan.out / SUMMARY)  # an interrupted run must not leave an earlier one's
        yield [scene.survey for scene in plan.scenes.values()]
        members = gather(plan, earlier, errors)
        if members.all:
            graph = yield from grow_graph(plan, members, errors)
            with serial_libraries():
                outcome = adjust_stack(plan, members, graph)
        yield from publish(plan, members, outcome, errors)

    def _options(self) -> dict[str, Any]:
        return stack_options({name: getattr(self, name) for name in OPTIONS})

    def _listed(self) -> tuple[list[Listed], Listed | None]:
        reference = None if self.reference is None else raster_paths(self.reference)
        return list_scenes([raster_paths(each) for each in self.images], reference, self._options(), location(self.out))

    def _plan(self, listed: list[Listed], reference: Listed | None) -> StackPlan:
        return plan_stack(listed, reference, self._options(), location(self.out), self.keep_fixed)

    @property
    def folder(self) -> str:
        return str(self.out)

    def __repr__(self) -> str:
        return f"{self.task_family}(out={self.out})"


add_option_parameters(RegisterStack)


def _slicing(listed: list[Listed]) -> list[luigi.Task]:
    return list(dict.fromkeys(each.cube for each in listed if each.cube))


def _is_written(plan: StackPlan) -> bool:
    if not folder.holds(plan.out, plan.digest, STACK):
        return False
    return all(
        folder.holds(plan.out / scene.name, scene.digest) for scene in read_stack(plan.out).scenes if scene.digest
    )
