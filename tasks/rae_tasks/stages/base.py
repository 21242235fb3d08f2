"""A stage's identity: a digest of all that decides its result."""

import contextlib
import json
import re
from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any, ClassVar

import h5py
import luigi
from luigi.parameter import ParameterVisibility
from luigi.task import flatten

from rae_core.errors import InputError
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import Location
from rae_tasks.execution.evaluate import evaluate
from rae_tasks.execution.task import RaeTask
from rae_tasks.planning.job import Job
from rae_tasks.stages.map_grids import georeference_maps
from rae_tasks.storage.atomic import write_text
from rae_tasks.storage.memory import MemoryTarget, memory_target
from rae_tasks.storage.serialization import digest, from_builtins
from rae_tasks.storage.target import Hdf5Target

_WITH_MAPS = ("relief", "stable", "coarse", "field", "accuracy", "heights")


class JobParameter(luigi.Parameter[Job]):
    def parse(self, x: str) -> Job:
        return from_builtins(json.loads(x), Job)

    def serialize(self, x: Job) -> str:
        return x.text


class NumberParameter(luigi.IntParameter):
    """Luigi's summary would show a range of these with every other parameter, the hidden job and its secrets too."""

    def next_in_enumeration(self, value: int) -> Any:
        return None


class _OnePerJob(luigi.task_register.Register):
    """Keeps a job's tasks with the job. Luigi's own cache of tasks is slow, and would keep every job for ever."""

    def __call__(cls, **parameters: Any) -> Any:
        job = parameters.get("job")
        if not isinstance(job, Job):
            return super().__call__(**parameters)
        tasks = vars(job).setdefault("_tasks", {})
        key = cls, *sorted(item for item in parameters.items() if item[0] not in ("job", "of"))
        if key not in tasks:
            tasks[key] = type.__call__(cls, **parameters | {"of": job.label(parameters.get("image"))})
        return tasks[key]


class Stage(RaeTask, metaclass=_OnePerJob):
    """The task id and the file name carry `key`, not the job, so two jobs share every stage that they can."""

    stage: ClassVar[str]
    version: ClassVar[int]  # raise it when the algorithm changes its results
    constants: ClassVar[tuple[Any, ...]]

    job: JobParameter = JobParameter(significant=False, visibility=ParameterVisibility.HIDDEN, positional=False)
    of: luigi.Parameter[str] = luigi.Parameter(default="", positional=False, description="shown in the visualiser")

    @classmethod
    @cache
    def get_params(cls) -> Any:
        """Luigi would search the class for them several times for each task."""
        return super().get_params()

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        name = re.sub(r"\W+", "_", self._file.stem.removeprefix(self.stage), flags=re.ASCII)
        self.task_id = f"{self.task_family}{name}_{digest(self.job.cache)[:8]}"

    def __hash__(self) -> int:
        return hash(self.task_id)

    def uses(self) -> Any:
        """The parts of the job that the result depends on, beside its upstream stages."""
        raise NotImplementedError

    def compute(self, files: contextlib.ExitStack) -> Any:
        """The dataclass to save. Files entered into `files` stay open until it returns."""
        raise NotImplementedError

    @cached_property
    def needs(self) -> "list[Stage]":
        """What `requires` returns, as a list."""
        return list(flatten(self.requires()))

    @cached_property
    def upstream_ids(self) -> frozenset[str]:
        """The ids of all the stages that come before this one."""
        return frozenset(task.task_id for task in self.needs).union(*(task.upstream_ids for task in self.needs))

    def deps(self) -> "list[Stage]":
        """What the scheduler is told, and so what its visualiser draws."""
        return direct_needs(self.needs)

    @cached_property
    def key(self) -> str:
        upstream = dict.fromkeys(task.key for task in self.needs)  # shards share one key
        return digest(self.stage, self.version, self.constants, self.uses(), list(upstream))

    @property
    def suffix(self) -> str:
        return ""

    @property
    def folder(self) -> str:
        return str(self._file.parent)

    @cached_property
    def _file(self) -> Location:
        return location(self.job.cache) / self.stage / f"{self.stage}{self.suffix}-{self.key}.h5"

    def output(self) -> Hdf5Target | MemoryTarget:
        annotate = self._georeference if self.stage in _WITH_MAPS else None
        return memory_target(self.stage, str(self._file)) or Hdf5Target(self._file, self._remake, annotate)

    def _georeference(self, file: h5py.File) -> None:
        own = self.job.image(getattr(self, "image", "reference"))
        template = self.job.image(getattr(self, "placing", "") or "template")
        georeference_maps(file, own.frame.grid, template.frame.grid)

    def _remake(self) -> None:
        evaluate([self])

    def complete(self) -> bool:
        return self.output().exists() or self.is_deferred()

    def is_deferred(self) -> bool:
        """Whether it met bad input, or follows a stage that did, and is left to the task that requires it.

        Luigi never runs a task whose requirement has failed. `Register` must run, to fail or to record the outcome
        itself. It tries the stage again, so the mark holds no verdict and cannot go stale.
        """
        return self.job.defers_errors and self._mark.is_file() and not self.output().exists()

    def trigger_event(self, event: str, *arguments: Any, **keywords: Any) -> None:
        """A handler of SUCCESS may open the stage's file, and a deferred stage has none."""
        if not (event == luigi.Event.SUCCESS and self.is_deferred()):
            super().trigger_event(event, *arguments, **keywords)

    @property
    def _mark(self) -> Location:
        return self._file.parent / f"{self._file.stem}.deferred"

    def run(self) -> None:
        if self.complete():  # another worker finished it while this one was scheduling
            return
        if any(stage.is_deferred() for stage in self.needs):
            write_text(self._mark, "")
            return
        try:
            self._run()
        except InputError:
            if not self.job.defers_errors:
                raise
            write_text(self._mark, "")

    def _run(self) -> None:
        from rae_core.util.threads import serial_libraries

        self.say(f"{(self.__doc__ or '').splitlines()[0].rstrip('.')}: {self.of}")
        with serial_libraries(), contextlib.ExitStack() as files:
            try:
                self.produce(files)
            except PermissionError:  # on Windows: another worker finished it too, and a third is reading that
                if not self.complete():
                    raise
        self.progress(1.0)

    def produce(self, files: contextlib.ExitStack) -> None:
        self.output().save(self.compute(files))


def direct_needs(stages: Iterable[Stage]) -> list[Stage]:
    """The `stages`, without those that another of them needs anyway."""
    distinct = list(dict.fromkeys(stages))
    implied = frozenset[str]().union(*(stage.upstream_ids for stage in distinct))
    return [stage for stage in distinct if stage.task_id not in implied]
