"""Settings that libraries keep for the whole process, borrowed so that calls in several threads leave them as found."""

import contextlib
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar


class SharedSetting:
    """A context that threads share: the first to come enters it, and the last to go leaves it.

    If each saved and restored the setting for itself, one would restore what another had set.
    """

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change = change
        self._lock = threading.RLock()
        self._holders: list[int] = []
        self._restore = contextlib.ExitStack()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget_other_threads)

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        thread = threading.get_ident()
        with self._lock:
            if not self._holders:
                self._restore.enter_context(self._change())
            self._holders.append(thread)
        try:
            yield
        finally:
            with self._lock:
                self._holders.remove(thread)
                if not self._holders:
                    self._restore.close()

    def _forget_other_threads(self) -> None:
        self._lock = threading.RLock()
        self._holders = [thread for thread in self._holders if thread == threading.get_ident()]


_ignored: ContextVar[tuple[type[Warning], ...]] = ContextVar("ignored", default=())


class _ByContext(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _ignored.get())


class _IgnoredHere(Warning, metaclass=_ByContext):
    """The category of a filter that matches only what the warning's own thread ignores."""


_FILTER = ("ignore", None, _IgnoredHere, None, 0)


@SharedSetting
@contextlib.contextmanager
def _removing_filter() -> Iterator[None]:
    first = warnings.filters
    try:
        yield
    finally:
        for filters in (first, warnings.filters):  # another thread's `catch_warnings` may have swapped the list
            with contextlib.suppress(ValueError):
                filters.remove(_FILTER)  # type: ignore[attr-defined]


@contextlib.contextmanager
def ignoring_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """In this thread only. Use it in place of `warnings.catch_warnings`, which is not safe in threads."""
    before = _ignored.get()
    with _removing_filter():
        if _FILTER not in warnings.filters[:1]:
            warnings.simplefilter("ignore", _IgnoredHere)
        _ignored.set((*before, category))
        try:
            yield
        finally:
            _ignored.set(before)
