"""Luigi parameters that give one spelling to each value, so that equal requests are one task."""

import json
import os
from typing import Any

import luigi
from luigi.local_target import LocalFileSystem
from luigi.parameter import ParameterVisibility
from luigi.task import flatten
from luigi.task_register import load_task

from rae_core.errors import InputError
from rae_core.raster.stores.names import is_local, split
from rae_core.raster.stores.objects import ObjectPath
from rae_core.raster.stores.s3 import endpoint
from rae_core.redaction import redacted
from rae_tasks.execution.task import RaeTask
from rae_tasks.planning.keywords import naming_keywords
from rae_tasks.planning.options import OPTIONS, Option, absolute, as_text, canonical, shown


class PathParameter(luigi.Parameter[Any]):
    def normalize(self, x: Any) -> Any:
        return _checked_path(x)


class RasterParameter(PathParameter):
    """A path, a URL, a target with a path, the task that writes the raster, or a list of tiles in these forms."""

    def normalize(self, x: Any) -> Any:
        parts = tuple(map(_file_or_task, x if isinstance(x, list | tuple) and x else [x]))
        return parts if len(parts) > 1 else parts[0]

    def serialize(self, x: Any) -> str:
        return _shown(x, only_significant=False, only_public=False)

    def parse(self, x: str) -> Any:
        return [_task_in(line) or line for line in x.split("\n")]


class OptionalRasterParameter(RasterParameter):
    def normalize(self, x: Any) -> Any:
        return None if x is None else super().normalize(x)


class RastersParameter(RasterParameter):
    """One raster or a list of them, each as a `RasterParameter` takes it. On a command line, a JSON list."""

    def normalize(self, x: Any) -> Any:
        return tuple(RasterParameter.normalize(self, each) for each in (x if isinstance(x, list | tuple) else [x]))

    def serialize(self, x: Any) -> str:
        return json.dumps([RasterParameter.serialize(self, each) for each in x])

    def parse(self, x: str) -> Any:
        return [RasterParameter.parse(self, each) for each in (json.loads(x) if x.startswith("[") else [x])]


def _checked_path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike | ObjectPath) or value == "":
        raise InputError(f"A path cannot be {shown(value)}. Give a string or a pathlib.Path.")
    return absolute(value)


def _file_or_task(value: Any) -> Any:
    return value if isinstance(value, luigi.Task) else _checked_path(_path_of(value))


def _parts(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def tasks_in(value: Any) -> list[luigi.Task]:
    """The upstream tasks in the value of a parameter."""
    return [part for part in _parts(value) if isinstance(part, luigi.Task)]


def _task_in(text: str) -> luigi.Task | None:
    if not text.startswith('{"task":'):
        return None
    named = json.loads(text)
    task: luigi.Task = load_task(named["module"], named["task"], named["parameters"])
    return task


def _task_text(task: luigi.Task, parameters: dict[str, str]) -> str:
    return json.dumps({"task": task.task_family, "module": task.task_module, "parameters": parameters})


def _path_of(value: Any) -> Any:
    """A target's path, if GDAL would find the same file there. Anything else stays as it is."""
    if not (isinstance(value, luigi.Target) and hasattr(value, "path")):
        return value
    try:
        system = getattr(value, "fs", None)
    except NotImplementedError:
        system = None
    if not isinstance(system, LocalFileSystem | None) and is_local(split(absolute(value.path)).container):
        raise InputError(
            f"{value.path}: this {type(value).__name__} is on another file system, which GDAL cannot read. "
            "Give a task that copies it to a LocalTarget, or its URL."
        )
    own = getattr(system, "_options", {}).get("endpoint_url")  # of Luigi's S3Client
    if own and own.rstrip("/") != (endpoint() or "").rstrip("/"):
        raise InputError(
            f"{value.path}: this target's client uses the store at {own}, and only its path is used here. Set "
            "AWS_ENDPOINT_URL to that store, and give its credentials in the environment or a profile."
        )
    return value.path


def raster_paths(value: Any) -> list[str]:
    """Where the value of a `RasterParameter` is, or will be."""
    return [_output_of(part, "raster") if isinstance(part, luigi.Task) else part for part in _parts(value)]


def _output_of(task: luigi.Task, what: str) -> str:
    paths = [_path_of(target) for target in flatten(task.output()) if hasattr(target, "path")]
    if len(paths) != 1:
        raise InputError(
            f"{task.task_family} has {len(paths)} output files. Give a task whose one output is the {what}."
        )
    return absolute(paths[0])


class OptionParameter(luigi.Parameter[Any]):
    """Unset by default, since the preset or the settings file decides. A file may be a target or an upstream task."""

    def __init__(self, option: Option) -> None:
        super().__init__(default=None, positional=False, description=option.meta.description)
        self.option_name = option.name

    @naming_keywords()
    def normalize(self, x: Any) -> Any:
        name, parts = self.option_name, _parts(x)
        if OPTIONS[name].metavar not in ("FILE", "DIR"):
            return canonical(name, x)
        is_list = isinstance(x, list | tuple)
        if not tasks_in(x) or OPTIONS[name].metavar == "DIR":
            return canonical(name, list(map(_path_of, parts)) if is_list else _path_of(x))
        if name == "dem":
            return tuple(map(_file_or_task, parts))
        if len(parts) > 1:
            raise InputError(f"{OPTIONS[name].flag} takes one file, and {len(parts)} were given. Merge them in a task.")
        return parts[0]

    def serialize(self, x: Any) -> str:
        return _shown(x, only_significant=False, only_public=False)

    def parse(self, x: str) -> Any:
        return RasterParameter().parse(x) if '{"task":' in x else x


def option_tasks(task: luigi.Task) -> list[luigi.Task]:
    """The upstream tasks that write the files of a task's options."""
    return [each for name in OPTIONS for each in tasks_in(getattr(task, name))]


def option_values(task: luigi.Task) -> dict[str, Any]:
    """A task's options, with the path of each upstream task's output in its place."""
    values = {name: getattr(task, name) for name in OPTIONS}
    for name, value in values.items():
        if tasks_in(value):
            paths = [_output_of(part, name) if isinstance(part, luigi.Task) else part for part in _parts(value)]
            values[name] = canonical(name, paths if isinstance(value, tuple) else paths[0])
    return values


def add_option_parameters(task: type[luigi.Task]) -> None:
    """Give a task a parameter for each option that it does not declare itself."""
    for name, option in OPTIONS.items():
        if name not in vars(task):
            parameter = OptionParameter(option)
            parameter.__set_name__(task, name)
            setattr(task, name, parameter)


def _shown(value: Any, only_significant: bool, only_public: bool) -> str:
    """The text of a value that may hold tasks."""
    hide = redacted if only_public else str
    if isinstance(value, luigi.Task):
        texts = value.to_str_params(only_significant, only_public)
        return _task_text(value, {key: hide(text) for key, text in texts.items()})
    if tasks_in(value):
        return "\n".join(_shown(part, only_significant, only_public) for part in value)
    return hide(as_text(value))


class NamesInputs(RaeTask):
    """A task whose id and public parameters hold no URL's credentials, and no upstream task's hidden parameters."""

    def to_str_params(self, only_significant: bool = False, only_public: bool = False) -> dict[str, str]:
        """Only the options that are set: a task keeps its id when a release adds one."""
        texts = {}
        for name, text in super().to_str_params(only_significant, only_public).items():
            value = self.param_kwargs[name]
            if isinstance(getattr(type(self), name), RastersParameter):
                texts[name] = json.dumps([_shown(each, only_significant, only_public) for each in value])
            elif tasks_in(value):
                texts[name] = _shown(value, only_significant, only_public)
            elif value is not None:
                texts[name] = redacted(text) if only_public else text
        return texts

    def _get_param_visibilities(self) -> dict[str, int]:
        """luigid is sent every parameter in full, so it must hide those that have a secret."""
        full, public = self.to_str_params(), self.to_str_params(only_public=True)
        hidden = {name: ParameterVisibility.HIDDEN.serialize() for name in full if full[name] != public.get(name)}
        visibilities: dict[str, int] = super()._get_param_visibilities()
        return visibilities | hidden
