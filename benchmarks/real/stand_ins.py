"""Functions that do the least that a part of the method could do."""

from collections.abc import Callable
from typing import Any

Function = Callable[..., Any]
Parts = dict[str, tuple[str, Function]]  # for each name: where below `rae_core` it is called, and its stand-in


def nothing(*_: Any, **__: Any) -> None:
    return None


def zero(*_: Any, **__: Any) -> float:
    return 0.0


def argument(place: int) -> Function:
    """A step that hands one of its arguments on unchanged."""
    return lambda *arguments, **_: arguments[place]
