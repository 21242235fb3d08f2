"""Luigi parameters that give one spelling to each value, so that equal requests are one task."""

import json
import os
from typing import Any

import luigi
from luigi.task import flatten
from luigi.task_register import load_task

from rae_core.errors import InputError
from rae_tasks.planning.options import Option, absolute, as_text, canonical


class PathParameter(luigi.Parameter[Any]):
    def normalize(self, x: Any) -> Any:
        if not isinstance(x, str | os.PathLike) or not os.fspath(x):
            raise InputError(f"{x!r} is not a path. Give a string or a pathlib.Path.")
        return absolute(x)


class RasterParameter(PathParameter):
    """A path, a URL, a list of tiles, a target with a path, or the task that writes the raster."""

    def normalize(self, x: Any) -> Any:
        if isinstance(x, luigi.Task):
            return x
        paths = [
            getattr(each, "path", each) if isinstance(each, luigi.Target) else each
            for each in (x if isinstance(x, list | tuple) and x else [x])
        ]
        names = tuple(PathParameter.normalize(self, path) for path in paths)
        return names if len(names) > 1 else names[0]

    def serialize(self, x: Any) -> str:
        if isinstance(x, luigi.Task):
            return json.dumps({"task": x.task_family, "module": x.task_module, "parameters": x.to_str_params()})
        return as_text(x)

    def parse(self, x: str) -> Any:
        if not x.startswith('{"task":'):
            return x.split("\n")
        named = json.loads(x)
        return load_task(named["module"], named["task"], named["parameters"])


def raster_paths(value: Any) -> list[str]:
    """Where the value of a `RasterParameter` is, or will be."""
    if not isinstance(value, luigi.Task):
        return list(value) if isinstance(value, tuple) else [value]
    paths = [target.path for target in flatten(value.output()) if hasattr(target, "path")]
    if len(paths) != 1:
        raise InputError(f"{value} has {len(paths)} output files. Give a task whose one output is the raster.")
    return [absolute(paths[0])]


class OptionParameter(luigi.Parameter[Any]):
    """Unset by default, since the preset or the settings file decides."""

    def __init__(self, option: Option) -> None:
        super().__init__(default=None, positional=False, description=option.meta.description)
        self.option_name = option.name

    def normalize(self, x: Any) -> Any:
        return canonical(self.option_name, x)

    def serialize(self, x: Any) -> str:
        return as_text(x)
