"""`Register`: the task that pipelines require."""

from collections.abc import Iterator
from typing import Any

import luigi

from rae_core.errors import InputError, UnavailableError
from rae_core.stac.documents import container_of
from rae_core.util.names import location, split
from rae_tasks.execution.exit_status import credit_other_workers
from rae_tasks.execution.task import RaeTask
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import RESULT, Result, read_result
from rae_tasks.outputs.stage_outputs import final_stages
from rae_tasks.planning.options import OPTIONS, resolve
from rae_tasks.planning.parameters import (
    NamesInputs,
    PathParameter,
    RasterParameter,
    add_option_parameters,
    raster_paths,
)
from rae_tasks.stages.base import Stage
from rae_tasks.storage.file_target import FileTarget, file_target
from rae_tasks.storage.schema import STAGES
from rae_tasks.workflows.direct import jobs_in_turn
from rae_tasks.workflows.pair_plan import Planned, plan_pair


class Register(NamesInputs):
    """Register `template` to `reference`, and write the result to the folder `out`.

    Either input may be a task that has not run yet. Every option of `rae register` is a parameter, with
    underscores. A refusal completes the task: look at `result().registered`.
    """

    reference: RasterParameter = RasterParameter(positional=False, description="raster to align to")
    template: RasterParameter = RasterParameter(positional=False, description="raster to correct")
    out: PathParameter = PathParameter(positional=False, description="folder for the outputs")
    no_export: luigi.BoolParameter = luigi.BoolParameter(positional=False, description="write only result.json")

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._planned: Planned | None = None
        credit_other_workers()

    def result(self) -> Result:
        """The typed result, once the task is complete."""
        if not self.complete():
            raise InputError(f"{self.out} does not hold this registration yet. Require or run the task first.")
        return read_result(self.out)

    def stages(self) -> dict[str, list[luigi.Task]]:
        """The tasks of each stage, by the start of its files' names. The inputs must exist."""
        queue: list[Stage] = list(dict.fromkeys(final_stages(self.plan().job).values()))
        for task in queue:
            queue += [each for each in dict.fromkeys(task.deps()) if each not in queue]
        ordered = sorted(queue, key=lambda task: (getattr(task, "round", 0), getattr(task, "shard", 0)))
        stages: dict[str, list[luigi.Task]] = {
            name: [task for task in ordered if task.stage == name] for name in STAGES
        }
        return {name: tasks for name, tasks in stages.items() if tasks}

    def output(self) -> FileTarget:
        return file_target(location(self.out) / RESULT)

    def complete(self) -> bool:
        planned = self._plan_if_possible() if self.output().exists() else None
        return planned is not None and folder.holds(location(self.out), planned.digest)

    def requires(self) -> list[luigi.Task]:
        # Luigi fails a task whose list grows once its inputs exist, so then `run` yields the stages.
        return self._upstream() or (self._needs(planned) if (planned := self._plan_if_possible()) else [])

    def run(self) -> Iterator[list[luigi.Task]]:
        from rae_tasks.outputs.exports import publish

        try:
            planned = self.plan()
        except UnavailableError:  # the earlier run may well be this one's
            raise
        except Exception:
            self._set_aside_earlier_run()
            raise
        yield self._needs(planned)  # complete already, unless an input came from an upstream task
        for job in jobs_in_turn(planned.attempts):
            if self.complete():  # another worker has published it meanwhile
                return
            yield list(final_stages(job).values())
        if not self.complete():
            publish(job, planned.options, location(self.out), planned.digest, self.say)
        self.progress(1.0)

    @property
    def folder(self) -> str:
        return str(self.out)

    def __repr__(self) -> str:
        return f"{self.task_family}(out={self.out})"

    def _upstream(self) -> list[luigi.Task]:
        return [value for value in (self.reference, self.template) if isinstance(value, luigi.Task)]

    def _needs(self, planned: Planned) -> list[luigi.Task]:
        return [SetAside(out=self.out, digest=planned.digest), *final_stages(planned.attempts.first).values()]

    def _plan_if_possible(self) -> Planned | None:
        try:
            return self.plan() if all(task.complete() for task in self._upstream()) else None
        except Exception:  # `run` plans again, and raises it where it fails this task alone
            return None

    def plan(self) -> Planned:
        """The job behind this task. Not part of the public API."""
        if self._planned and self._planned.is_current():
            return self._planned
        options = resolve({name: getattr(self, name) for name in OPTIONS})
        self._planned = plan_pair(raster_paths(self.reference), raster_paths(self.template), self.out, options)
        return self._planned

    def _set_aside_earlier_run(self) -> None:
        named = [value for value in self.param_kwargs.values() if isinstance(value, str)]
        named += [
            *(self.param_kwargs["dem"] or ()),
            *raster_paths(self.reference),
            *raster_paths(self.template),
        ]
        folder.check_not_inputs(location(self.out), [container_of(split(name).container) for name in named])
        if folder.holds_other(location(self.out), None):
            folder.set_aside(location(self.out))


add_option_parameters(Register)


class SetAside(RaeTask):
    """Move another run's outputs out of the way first, so that a failure cannot leave them as this run's."""

    out: PathParameter = PathParameter(positional=False)
    digest: luigi.Parameter[str] = luigi.Parameter(positional=False)
    priority = 100

    @property
    def folder(self) -> str:
        return str(self.out)

    def complete(self) -> bool:
        return not folder.holds_other(location(self.out), self.digest)

    def run(self) -> None:
        if not self.complete():
            folder.set_aside(location(self.out))
