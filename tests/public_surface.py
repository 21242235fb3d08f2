"""All that programs may rely on, as lines of text.

For a release, add the new lines that `python tests/public_surface.py` prints to stored/public-surface.txt.
This must run under every release, so it uses only the public API and the command line.
"""

import contextlib
import csv
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import luigi
import rasterio

import rae_tasks
from rae_tasks.cli import main

SCENES = sorted(map(str, (Path(__file__).parent / "stored/version-2/scenes").iterdir()))


def python_names():
    for name in rae_tasks.__all__:
        value = getattr(rae_tasks, name)
        yield name
        if inspect.isfunction(value):
            yield from _parameters(name, value)
        elif dataclasses.is_dataclass(value):
            members = {field.name for field in dataclasses.fields(value)} | set(dir(value))
            yield from (f"{name}.{member}" for member in members if not member.startswith("_"))
        elif issubclass(value, luigi.Task):
            yield f"{name} is the task {value.get_task_family()}"
            if name.startswith("Register"):
                yield from (f"{name}({parameter}=)" for parameter in value.get_param_names(include_significant=True))
        else:
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}=) is argument {place}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}={parameter.default!r})"


def _printed(*words):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(io.StringIO()), contextlib.suppress(SystemExit):
        main(list(words))
    return text.getvalue()


def commands():
    return re.findall(r"^    (\w+)", _printed("--help"), re.M)


def flags():
    """`batch` and `stack` take all of those of `register` too, which are listed once."""
    shared = _flags_of("register")
    for command in commands():
        own = _flags_of(command)
        if command in ("batch", "stack") and own >= shared:
            own = own - shared | {"takes the flags of register"}
        yield from (f"rae {command} {flag}" for flag in own)


def _flags_of(command):
    """Each flag, and each with every word that it takes."""
    text = _printed(command, "--help-all") or _printed(command, "--help")
    found = re.findall(r"^  (--[\w-]+) ?(\S*)", text, re.M)
    return {f"{flag} {word}".strip() for flag, value in found for word in ["", *re.findall(r"\b[a-z]\w+", value)]}


def outputs():
    """Of runs in the current folder."""
    common = ["--max-shift", "10", "--cache", "cache", "--workers", "1"]
    runs = {"pair": ["register", *SCENES[:2]], "batch": ["batch", "--reference", *SCENES[:2], "--no-export"]}
    if "stack" in commands():
        runs["field"] = ["register", *SCENES[:2], "--model", "field", "--vertical", "tilt"]
        runs["stack"] = ["stack", *SCENES[:3], "--vertical", "offset"]
    for out, words in runs.items():
        _printed(*words, *common, "--out", out)
        for path in filter(Path.is_file, Path(out).iterdir()):
            name = path.name if words[0] == "register" else path.as_posix()
            yield name
            yield from (f"{name}: {part}" for part in _parts(path))


def _parts(path):
    if path.suffix in (".json", ".geojson"):
        yield from _keys(json.loads(path.read_text("utf-8")))
    elif path.suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield from (f"column {number} is {name}" for number, name in enumerate(next(csv.reader(file))))
    elif path.suffix in (".tif", ".vrt"):
        with rasterio.open(path) as raster:
            for band in zip(raster.indexes, raster.dtypes, raster.descriptions, raster.units, strict=True):
                yield "band {} is {}, {}, in {}".format(*band)


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, part in value.items():
            yield f"{path}/{key}"
            if key not in ("geometry", "memory"):  # private
                yield from _keys(part, f"{path}/{key}")
    elif isinstance(value, list):
        for part in value:
            yield from _keys(part, path)


def surface():
    return {*python_names(), *flags(), *outputs()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(*sorted(surface()), sep="\n")
