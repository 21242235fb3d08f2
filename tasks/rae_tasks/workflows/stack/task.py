"""`RegisterStack`: the task that pipelines require, and the same steps for the command line and the Python call."""

import contextlib
from collections.abc import Container, Generator, Iterator
from typing import Any

import luigi

from rae_core.errors import InputError, RaeError
from rae_core.raster.stores.names import is_local, location, split
from rae_core.redaction import redacted
from rae_core.stac.documents import container_of
from rae_tasks.execution.in_thread import InThread
from rae_tasks.execution.runner import one_run
from rae_tasks.outputs import folder
from rae_tasks.outputs.stack.record import MOSAIC, STACK, SUMMARY, SceneRecord
from rae_tasks.outputs.stack.result import StackResult, read_stack
from rae_tasks.planning.keywords import naming_keywords
from rae_tasks.planning.options import resolve
from rae_tasks.planning.parameters import (
    OptionalRasterParameter,
    PathParameter,
    RastersParameter,
    add_option_parameters,
    option_tasks,
    option_values,
    raster_paths,
    tasks_in,
)
from rae_tasks.storage.atomic import remove
from rae_tasks.storage.cache import in_use
from rae_tasks.storage.claims import claimed
from rae_tasks.storage.file_target import FileTarget, file_target
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.register import RunTasks
from rae_tasks.workflows.request import TAG_LENGTH, ShowsInputs, has_settings, is_gone, request_tag
from rae_tasks.workflows.stack.listing import Listed, list_scenes, stack_options
from rae_tasks.workflows.stack.plan import StackPlan, plan_stack
from rae_tasks.workflows.stack.scenes import stamp_of

Errors = dict[object, RaeError]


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
    keep_fixed: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="add to the stack in `out`")
    bands: luigi.BoolParameter = luigi.BoolParameter(
        positional=False, description="the bands of one file are the scenes"
    )
    mosaic: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="blend the scenes into one raster")
    no_export: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="write no rasters or pages")

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.names: list[str] = []  # of the scenes that the last run was given; not public
        self._claim = ""
        self._written: StackResult | None = None

    @naming_keywords()
    def result(self) -> StackResult:
        """The typed result, once the task is complete."""
        if not self.complete():
            raise InputError(f"{self.out} does not hold this stack yet. Require or run the task first.")
        return read_stack(self.out)

    def output(self) -> FileTarget:
        return file_target(location(self.out) / STACK)

    def requires(self) -> list[luigi.Task]:
        return [*(task for image in (*self.images, self.reference) for task in tasks_in(image)), *option_tasks(self)]

    def complete(self) -> bool:
        try:
            if not self.output().exists():
                return False
            if self._outlasts_its_inputs():
                return True
            if not (self.keep_fixed or all(task.complete() for task in self.requires())):
                return False
            listed, reference = self._listed()
            return all(task.complete() for task in _slicing(listed)) and _is_written(self._plan(listed, reference))
        except RaeError:  # `run` raises it
            return False

    def run(self) -> Iterator[list[luigi.Task]]:
        """Luigi drops a task that yields, and with it the folder's claim, and starts it again later.

        So no file of a fixed name is written on the strength of that claim after a yield. Each edge takes the claim
        itself, and the scenes are written here.
        """
        from rae_tasks.workflows.stack.edge import RegisterEdge

        with contextlib.closing(self._steps({}, writes_here=True)) as steps:
            for tasks in steps:
                due = [task for task in tasks if not task.complete()]  # Luigi would draw an edge to each of the others
                yield [task.clone(claim=self._claim) if isinstance(task, RegisterEdge) else task for task in due]
        self.progress(1.0)

    def run_with(self, run_tasks: RunTasks) -> StackResult:
        """Take the steps outside a worker, where a task that fails need not stop the others. Not public."""
        errors: Errors = {}
        with one_run():
            if self.output().exists() and self._outlasts_its_inputs():
                return read_stack(self.out)
            for error in filter(None, run_tasks(self.requires())):
                raise error
            with contextlib.closing(self._steps(errors)) as steps:
                for tasks in steps:
                    errors |= {task: error for task, error in zip(tasks, run_tasks(tasks), strict=True) if error}
        assert self._written is not None
        return self._written

    def plan(self) -> StackPlan:
        """From the headers alone. The steps of a cube are among its problems until they are sliced. Not public."""
        return self._plan(*self._listed())

    def _steps(self, errors: Errors, writes_here: bool = False) -> Generator[list[luigi.Task], None, None]:
        """Yields the tasks of each step. Meanwhile a command with other scenes waits for the folder."""
        listed, reference = self._listed()
        inputs = [container_of(split(path).container) for each in listed for path in each.paths]
        folder.check_outside([self.out], inputs)
        self._claim = digest(self.task_id, [redacted(name) for name in inputs])
        with claimed(location(self.out), self._claim):
            yield _slicing(listed)
            for error in errors.values():
                raise error
            plan = self._plan(listed, reference)
            self.names = list(plan.listed)
            if not _is_written(plan):
                with in_use(plan.cache):
                    yield from self._computing(plan, errors, writes_here)
            self._written = read_stack(self.out)

    def _computing(self, plan: StackPlan, errors: Errors, writes_here: bool) -> Iterator[list[luigi.Task]]:
        from rae_core.util.threads import serial_libraries
        from rae_tasks.workflows.stack.members import gather
        from rae_tasks.workflows.stack.memory import StackRequest
        from rae_tasks.workflows.stack.outcome import adjust_stack
        from rae_tasks.workflows.stack.publish import publish
        from rae_tasks.workflows.stack.waves import grow_graph

        named = self._named() + [path for each in plan.listed.values() for path in each.paths]
        request = StackRequest(self._tag(), {name: stamp_of((name,)) for name in named if is_local(name)})
        if not plan.fixed:  # an interrupted run must not leave a summary that its folders no longer agree with
            remove(plan.out / SUMMARY)
        yield [scene.survey for scene in plan.active.values()]
        members, outcome = gather(plan, errors), None
        if members.free:
            graph = yield from grow_graph(plan, members, errors)
            with serial_libraries():
                outcome = adjust_stack(plan, members, graph)
        for tasks in publish(plan, request, members, outcome, errors):
            if not writes_here:
                yield tasks
            elif error := InThread().complete(tasks):
                raise error

    def _outlasts_its_inputs(self) -> bool:
        """Whether the folder holds the stack of this very request, and inputs have been deleted but none changed."""
        stack = read_stack(self.out)
        if stack.memory is None or not self._asked_for(stack, stack.memory.stamps):
            return False
        differing = [name for name, stamp in stack.memory.stamps.items() if stamp_of((name,)) != stamp]
        return bool(differing) and all(map(is_gone, differing)) and _is_whole(stack, stack.scenes)

    def _asked_for(self, stack: StackResult, inputs: Container[str]) -> bool:
        """Whether a stack came from this request. An earlier release wrote another tag, so its records decide."""
        _, _, tag = stack.digest.partition("-")
        if len(tag) == TAG_LENGTH:
            return tag == self._tag()
        registered = [scene.name for scene in stack.scenes if scene.status == "registered"]
        if not (tag and registered and all(name in inputs for name in self._named())):
            return False
        return has_settings(stack.result(registered[0]).settings, resolve(self._options()))

    def _named(self) -> list[str]:
        return [path for each in (*self.images, self.reference) if each is not None for path in raster_paths(each)]

    def _tag(self) -> str:
        flags = [f"{self.keep_fixed} {self.bands} {self.reference is None}", *["mosaic"] * self.mosaic]
        return request_tag(self._named() + flags, resolve(self._options()))

    def _options(self) -> dict[str, Any]:
        return stack_options(option_values(self))

    def _listed(self) -> tuple[list[Listed], Listed | None]:
        if self.bands and self.keep_fixed:
            raise InputError("--bands aligns all bands of a file anew, so it cannot take --keep-fixed. Drop that.")
        if self.mosaic and (self.bands or self.no_export):
            flag = "--bands" if self.bands else "--no-export"
            raise InputError(f"--mosaic blends the scenes' rasters, which {flag} does not write. Drop one of the two.")
        images = [raster_paths(each) for each in self.images]
        reference = None if self.reference is None else raster_paths(self.reference)
        return list_scenes(images, reference, self._options(), location(self.out), self.bands)

    def _plan(self, listed: list[Listed], reference: Listed | None) -> StackPlan:
        out = location(self.out)
        return plan_stack(
            listed, reference, self._options(), out, keep_fixed=self.keep_fixed, bands=self.bands, mosaic=self.mosaic
        )

    @property
    def folder(self) -> str:
        return str(self.out)

    def __repr__(self) -> str:
        return f"{self.task_family}(out={self.out})"


add_option_parameters(RegisterStack)


def _slicing(listed: list[Listed]) -> list[luigi.Task]:
    return list(dict.fromkeys(each.cube for each in listed if each.cube))


def _is_written(plan: StackPlan) -> bool:
    """Scenes that were added on one night stay written when later nights add others."""
    stack = plan.archive.stack
    if stack is None or stack.memory is None:
        return stack is not None and stack.digest.startswith(plan.digest) and _is_whole(stack, stack.scenes)
    has_all = plan.keep_fixed and not plan.active and not plan.problems and stack.memory.exports == plan.exports
    has_all &= plan.mosaic == (MOSAIC in stack.files)
    was_added = has_all and all(
        name in plan.settled and (plan.settled[name].fixed or name not in plan.fixed) for name in plan.listed
    )
    listed = [scene for scene in stack.scenes if scene.name in plan.listed]
    return (stack.digest.startswith(plan.digest) or was_added) and _is_whole(stack, listed)


def _is_whole(stack: StackResult, scenes: list[SceneRecord]) -> bool:
    """Whether the stack's own files, and those of these scenes, have their recorded sizes."""
    out = location(stack.folder)
    if not folder.holds(out, stack.digest, STACK):
        return False
    return all(folder.holds(out / scene.name, scene.digest) for scene in scenes if scene.digest)
