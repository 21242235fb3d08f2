"""Messages are written with the flags of the command line. A caller in Python is told the keywords instead."""

import contextlib
import re
from collections.abc import Iterator
from contextvars import ContextVar

from rae_core.errors import RaeError
from rae_tasks.planning.options import OPTIONS

_in_command = ContextVar("in_command", default=False)
_VERBOSE = "the logger luigi-interface at level INFO"
# A command in backticks and a quoted value stay as they are. A flag starts a word, and is no part of a file's name.
_PART = re.compile(
    r"""`[^`]*`|(?<!\w)'[^']*'|(?<![^\s(])--(?P<flag>[a-z][a-z0-9]*(?:-[a-z0-9]+)*)(?![-\w/=]|\.\w)"""
    r"(?: (?P<value>\d+(?:\.\d+)?m?|[a-z]+)\b(?![-/]))?"
)


def with_keywords(message: str) -> str:
    """`--max-shift 30` becomes `max_shift=30`, `--model field` becomes `model="field"`, and `--dem` becomes `dem`."""
    return _PART.sub(_reworded, message)


@contextlib.contextmanager
def naming_keywords() -> Iterator[None]:
    """The boundary of the Python API, as a context or a decorator: an error that leaves it names keywords."""
    try:
        yield
    except RaeError as error:
        if not _in_command.get():
            error.args = (with_keywords(str(error)),)
        raise


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    """For the `rae` command, which calls the Python API too."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def _reworded(part: re.Match[str]) -> str:
    if not part["flag"]:
        return part[0]
    keyword, value = part["flag"].replace("-", "_"), part["value"]
    if value and re.fullmatch(r"[\d.]+", value):
        return f"`{keyword}={value}`"
    if value and (value[0].isdigit() or value in _choices(keyword)):
        return f'`{keyword}="{value}"`'
    named = _VERBOSE if keyword == "verbose" else f"`{keyword}`"
    return f"{named} {value}" if value else named


def _choices(keyword: str) -> list[str]:
    return ["auto", "none", *(OPTIONS[keyword].choices if keyword in OPTIONS else [])]
