"""Short-lived threads. No pool outlives its call, so a Luigi worker can fork at any time."""

import contextlib
import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from rae_core.errors import InputError
from rae_core.util.shared_state import SharedSetting

Item = TypeVar("Item")
Value = TypeVar("Value")

THREADS_VARIABLE = "RAE_THREADS"
_chosen: ContextVar[int | None] = ContextVar("threads", default=None)


@contextlib.contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Within it, this thread's work takes `count` threads. None changes nothing."""
    token = _chosen.set(count or _chosen.get())
    try:
        yield
    finally:
        _chosen.reset(token)


def thread_count() -> int:
    """That of `using_threads`, else `RAE_THREADS`, else the cores that this process may use, up to eight."""
    if chosen := _chosen.get():
        return chosen
    asked = os.environ.get(THREADS_VARIABLE)
    if not asked:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(cores or 1, 8)
    if not asked.isdecimal() or int(asked) < 1:
        raise InputError(f"{THREADS_VARIABLE} is {asked!r}. Set it to a whole number from 1, or unset it.")
    return int(asked)


def in_threads(work: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """`map(work, items)` in order. Items are drawn in the caller's thread, only a few ahead."""
    threads, items = thread_count(), iter(items)
    first = list(itertools.islice(items, 2 if threads > 1 else 0))
    items = itertools.chain(first, items)
    if len(first) < 2:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Value]] = deque()
        for item in items:
            running.append(pool.submit(copy_context().run, work, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@contextlib.contextmanager
def serial_libraries() -> Iterator[None]:
    """BLAS on one thread: its pool would fight ours, and sums would depend on its size."""
    with _serial_in_all_threads(), _serial(per_thread=True):
        yield


@SharedSetting
def _serial_in_all_threads() -> AbstractContextManager[None]:
    return _serial(per_thread=False)


@contextlib.contextmanager
def _serial(per_thread: bool) -> Iterator[None]:
    """Limit the libraries whose limit holds for the calling thread alone, or else the others."""
    sizes = [(library, library.num_threads) for library in _blas_libraries() if _is_per_thread(library) == per_thread]
    sizes = [(library, size) for library, size in sizes if size not in (None, 1)]
    for library, _ in sizes:
        _resize(library, 1)
    try:
        yield
    finally:
        for library, size in sizes:
            if library.num_threads == 1:  # else the host has set it meanwhile
                _resize(library, size)


def _is_per_thread(library: Any) -> bool:
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp"
    return library.internal_api == "mkl"


def _resize(library: Any, size: int) -> None:
    """threadpoolctl 3.8 heeds only the first thread that resizes OpenBLAS, and ours may be restored by another."""
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(size)
    release(force=False)


@functools.cache
def _blas_libraries() -> list[Any]:
    import numpy  # noqa: F401 - the controller sees only what is loaded
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers
