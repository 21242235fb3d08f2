"""MkDocs hooks: the README as the home page, linked files from outside docs/, and the reference from the code."""

import inspect
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import rae_tasks
from rae_core.settings import PAPER, Settings
from rae_tasks.cli.parser import metavar_of
from rae_tasks.planning.options import OPTIONS, Option

ROOT = Path(__file__).parents[1]
_OUTSIDE = re.compile(r"\]\(\.\./([^)]+)\)")  # a link from docs/ to the rest of the repository
_MARK = re.compile(r"^<!-- generated: (.+) -->$", re.MULTILINE)
_SECTION = re.compile(r"^(\w+)\n-+\n", re.MULTILINE)  # of a docstring in NumPy's style
_ENTRY = re.compile(r"^(?P<name>\S.*)\n(?P<meaning>(?: {4}.*\n?)+)", re.MULTILINE)
_TASK_METHODS = ("result", "stages")  # a task's other methods are Luigi's, or private


def on_files(files: Files, config: MkDocsConfig) -> Files:
    linked = {name for page in files.documentation_pages() for name in _OUTSIDE.findall(page.content_string)}
    for name in sorted(linked):
        files.append(File.generated(config, name, content=(ROOT / name).read_bytes()))
    home = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _MARK.sub(lambda mark: _generated(mark[1]), _OUTSIDE.sub(r"](\1)", markdown))


def _generated(part: str) -> str:
    if part == "api":
        return "\n\n".join(map(_public_name, rae_tasks.__all__))
    if part == "method":
        return _method_options()
    return _option_list(option for option in OPTIONS.values() if option.group == part)


def _method_options() -> str:
    """Each option stands under the first group of settings that has it."""
    left, sections = dict(OPTIONS), []
    for group in msgspec.structs.fields(Settings):
        if inspect.isclass(group.type):
            options = [left.pop(field.name) for field in msgspec.structs.fields(group.type) if field.name in left]
            sections.append(f"### `{group.name}`\n\n{_option_list(options)}")
    return "\n\n".join(sections)


def _option_list(options: Iterable[Option]) -> str:
    return "\n".join(map(_option, options))


def _option(option: Option) -> str:
    is_switch = option.default is False
    value = "" if is_switch else f" `{metavar_of(option)}`"
    defaults = [] if is_switch or option.default is None else [f"Default: `{option.default}`."]
    if option.name in PAPER:
        defaults.append(f"With `--preset paper`: `{PAPER[option.name]}`.")
    return " ".join([f"- **`{option.flag}`**{value}: {option.meta.description}.", *defaults])


def _public_name(name: str) -> str:
    thing = getattr(rae_tasks, name)
    if not inspect.isclass(thing):
        return _function(f"## `{name}`", thing)
    methods = [_function(f"### `{name}.{each}`", getattr(thing, each)) for each in _methods(thing)]
    return "\n\n".join([f"## `{name}`", _docstring(thing), *methods])


def _methods(owner: type) -> Sequence[str]:
    names = [name for name, member in vars(owner).items() if inspect.isfunction(member) and not name.startswith("_")]
    is_task = hasattr(owner, "task_family")
    return [name for name in names if not is_task or name in _TASK_METHODS]


def _function(heading: str, function: Any) -> str:
    """Its signature leaves out the annotations, which name private types."""
    given = inspect.signature(function).parameters.values()
    parameters = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return f"{heading}\n\n```python\n{function.__name__}{inspect.Signature(parameters)}\n```\n\n{_docstring(function)}"


def _docstring(thing: Any) -> str:
    if not thing.__doc__:
        raise ValueError(f"{thing.__qualname__} is public, so it needs a docstring.")
    summary, *sections = _SECTION.split(inspect.cleandoc(thing.__doc__))
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        summary += f"**{title}**\n\n" + _ENTRY.sub(_entry, body)
    return summary


def _entry(found: re.Match[str]) -> str:
    return f"- `{found['name']}`: {' '.join(found['meaning'].split())}\n"
