"""Short-lived threads. No pool outlives its call, so a Luigi worker can fork at any time."""

import functools
import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from rae_core.errors import InputError

Item = TypeVar("Item")
Value = TypeVar("Value")

THREADS_VARIABLE = "RAE_THREADS"


def thread_count() -> int:
    """`RAE_THREADS`, else the cores that this process may use, up to eight."""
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
            running.append(pool.submit(work, item))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def serial_libraries() -> AbstractContextManager[object]:
    """BLAS on one thread: its pool would fight ours, and sums would depend on its size."""
    return _controller().limit(limits=1, user_api="blas")


@functools.cache
def _controller() -> Any:
    import numpy  # noqa: F401 - the controller sees only what is loaded
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
