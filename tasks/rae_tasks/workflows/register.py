"""`Register`: the task that pipelines require."""

import contextlib
import fnmatch
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import luigi
from luigi.parameter import ParameterVisibility

from rae_core.errors import AccessError, InputError, RaeError, UnavailableError
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.names import is_local, location, split
from rae_core.redaction import redacted
from rae_core.stac.documents import container_of
from rae_tasks.execution.evaluate import evaluate
from rae_tasks.execution.runner import one_run
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs import folder
from rae_tasks.outputs.record import InputSummary
from rae_tasks.outputs.result import Result, read_result
from rae_tasks.outputs.result_file import RESULT
from rae_tasks.outputs.stage_outputs import all_stages, final_stages
from rae_tasks.planning.keywords import naming_keywords
from rae_tasks.planning.options import OPTIONS, ROLES, ImageOptions, Options, resolve
from rae_tasks.planning.parameters import (
    PathParameter,
    RasterParameter,
    add_option_parameters,
    option_tasks,
    option_values,
    raster_paths,
    tasks_in,
)
from rae_tasks.stages.base import direct_needs
from rae_tasks.stages.heights import height_stages
from rae_tasks.storage.cache import in_use
from rae_tasks.storage.claims import claimed
from rae_tasks.storage.file_target import FileTarget, file_target
from rae_tasks.workflows.direct import jobs_in_turn
from rae_tasks.workflows.pair_plan import Planned, plan_request
from rae_tasks.workflows.request import TAG_LENGTH, ShowsInputs, has_settings, is_gone, request_tag

RunTasks = Callable[[Sequence[luigi.Task]], list[RaeError | None]]


class Register(ShowsInputs):
    """Register `template` to `reference`, and write the result to the folder `out`.

    Every option of `rae register` is a parameter, with underscores. Each file may be a target, or a task that has
    not run yet. Bad input fails this task. A refusal completes the task: look at `result().registered`.
    The task stays complete if its inputs are deleted afterwards.
    """

    reference: RasterParameter = RasterParameter(positional=False, description="raster to align to")
    template: RasterParameter = RasterParameter(positional=False, description="raster to correct")
    out: PathParameter = PathParameter(positional=False, description="folder for the outputs")
    no_export: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="write only result.json")

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._planned: Planned | None = None

    @naming_keywords()
    def result(self) -> Result:
        """The typed result, once the task is complete."""
        if not self.complete():
            raise InputError(f"{self.out} does not hold this registration yet. Require or run the task first.")
        return read_result(self.out)

    def stages(self) -> dict[str, list[luigi.Task]]:
        """The tasks of each stage, by the start of its files' names. The inputs must exist."""
        return {name: list(tasks) for name, tasks in all_stages(self.plan().job).items()}

    def output(self) -> FileTarget:
        return file_target(location(self.out) / RESULT)

    def complete(self) -> bool:
        if not self.output().exists():
            return False
        if planned := self._plan_if_possible():
            return planned.is_in(location(self.out))
        return self._outlasts_its_inputs()

    def requires(self) -> list[luigi.Task]:
        # Luigi fails a task whose list grows once its inputs exist, so then `run` yields the stages.
        if upstream := self._upstream():
            return upstream
        planned = self._plan_if_possible()
        return self._needs(planned) if planned else []

    def run(self) -> Iterator[list[luigi.Task]]:
        from rae_tasks.outputs.exports import publish

        try:
            planned = self.plan()
        except UnavailableError:  # the earlier run may well be this one's
            raise
        except Exception:
            self._set_aside_earlier_run()
            raise
        yield _incomplete(self._needs(planned))  # none, unless an input came from an upstream task
        for job in jobs_in_turn(planned.attempts):
            if self.complete():  # another worker has published it meanwhile
                return
            yield _incomplete(list(final_stages(job.deferring).values()))
            evaluate(final_stages(job).values())  # only stages that met bad input are left, and raise it here
        yield _incomplete(height_stages(job.deferring))
        with claimed(location(self.out), self.task_id):
            if not self.complete():
                publish(job, planned.options, location(self.out), planned.digest, self.say)
        self.progress(1.0)

    def run_with(self, run_tasks: RunTasks) -> Result:
        """Run the task and read its result, while any other command waits for the folder. Not public."""
        with one_run(), contextlib.ExitStack() as claims:
            planned = self._plan_if_possible()
            if planned or self.output().exists():  # without either, the folder may even lie inside an input
                claims.enter_context(claimed(location(self.out), self.task_id))
            if planned and not self.complete():
                claims.enter_context(in_use(location(planned.attempts.first.cache)))
            (error,) = run_tasks([self])
            if error:
                raise error
            if not isinstance(location(self.out), Path) and not self.complete():
                raise RaeError(f"{self.out}: another run has replaced this result. Give each run its own --out.")
            return read_result(self.out)

    @property
    def folder(self) -> str:
        return str(self.out)

    def __repr__(self) -> str:
        return f"{self.task_family}(out={self.out})"

    def plan(self) -> Planned:
        """The job behind this task. Not part of the public API."""
        if not (self._planned and self._planned.is_current()):
            reference, template = raster_paths(self.reference), raster_paths(self.template)
            self._planned = plan_request(reference, template, self.out, self._options())
        return self._planned

    def _options(self) -> Options:
        return resolve(option_values(self))

    def _upstream(self) -> list[luigi.Task]:
        return [*tasks_in(self.reference), *tasks_in(self.template), *option_tasks(self)]

    def _needs(self, planned: Planned) -> list[luigi.Task]:
        stages = direct_needs(final_stages(planned.attempts.first.deferring).values())
        return [SetAside(out=self.out, digest=planned.digest, request=self.task_id), *stages]

    def _plan_if_possible(self) -> Planned | None:
        try:
            return self.plan() if all(task.complete() for task in self._upstream()) else None
        except Exception:  # `run` plans again, and raises it where it fails this task alone
            return None

    def _outlasts_its_inputs(self) -> bool:
        """Whether the folder holds the result of this very request, and an input has been deleted since."""
        try:
            result, options = read_result(self.out), self._options()
            paths = {role: raster_paths(getattr(self, role)) for role in ROLES}
        except RaeError:
            return False
        if not (_answers(result, paths, options) and folder.holds(location(self.out), result.digest)):
            return False
        states = [_state_of(paths[role], getattr(options, role), result.inputs[role]) for role in ROLES]
        others = [
            *(name for image in result.inputs.values() for name in image.tiles or [image.path]),
            *self._named_files(),
        ]
        return "changed" not in states and ("gone" in states or any(map(is_gone, others)))

    def _named_files(self) -> list[str]:
        """The inputs that options name."""
        values = [value for name, value in option_values(self).items() if OPTIONS[name].metavar == "FILE"]
        parts = [part for value in values for part in (value if isinstance(value, tuple) else [value])]
        return [part for part in parts if isinstance(part, str)]

    def _set_aside_earlier_run(self) -> None:
        out = location(self.out)
        named = [*self._named_files(), *raster_paths(self.reference), *raster_paths(self.template)]
        folder.check_not_inputs(out, [container_of(split(name).container) for name in named])
        if folder.holds_other(out, None):
            with claimed(out, self.task_id):
                folder.set_aside(out)


add_option_parameters(Register)


def _incomplete(tasks: Sequence[luigi.Task]) -> list[luigi.Task]:
    """Luigi draws an edge to every task that is yielded, so those that are complete are left out."""
    return [task for task in tasks if not task.complete()]


def _answers(result: Result, paths: dict[str, list[str]], options: Options) -> bool:
    """Whether a result came from inputs of these names, with these options."""
    _, _, tag = result.digest.partition("-")
    if len(tag) == TAG_LENGTH:
        return tag == request_tag([*paths["reference"], *paths["template"]], options)
    # Earlier releases wrote another tag or none, so compare what their results record.
    same_names = all(role in result.inputs and _is_named(result.inputs[role].path, paths[role]) for role in ROLES)
    return same_names and has_settings(result.settings, options)


def _is_named(recorded: str, paths: list[str]) -> bool:
    """Whether a result's path lies in or matches the first of `paths`, as a product's image or a tile does."""
    recorded, given = re.sub(r" and \d+ more tiles$", "", recorded), redacted(paths[0])
    return recorded == given or f"{given}/" in recorded or fnmatch.fnmatchcase(recorded, given)


def _state_of(
    paths: list[str], image: ImageOptions, then: InputSummary
) -> Literal["same", "changed", "gone", "unknown"]:
    """Of an input, against what a result recorded of it. A remote one is gone if its server no longer gives it."""
    if any(map(is_gone, paths)):
        return "gone"
    if then.tiles and all(map(is_local, then.tiles)):  # of a library, only these count
        paths = list(then.tiles)
    try:
        source = read_header(paths, band=image.band, subdataset=image.subdataset, any_lattice=True).source
    except InputError as error:
        is_remote = not is_local(split(paths[0]).container)
        return "gone" if is_remote and (isinstance(error, AccessError) or "no such" in str(error)) else "unknown"
    except Exception:  # `run` raises it
        return "unknown"
    return "same" if source.fingerprint == then.fingerprint else "changed"


class SetAside(RaeTask):
    """Move another run's outputs out of the way first, so that a failure cannot leave them as this run's."""

    out: PathParameter = PathParameter(positional=False)
    digest: luigi.Parameter[str] = luigi.Parameter(positional=False)
    request: luigi.Parameter[str] = luigi.Parameter(
        default="", positional=False, significant=False, visibility=ParameterVisibility.HIDDEN
    )
    priority = 100

    @property
    def folder(self) -> str:
        return str(self.out)

    def complete(self) -> bool:
        return not folder.holds_other(location(self.out), self.digest)

    def run(self) -> None:
        with claimed(location(self.out), self.request):
            if not self.complete():
                folder.set_aside(location(self.out))
