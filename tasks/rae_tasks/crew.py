"""Long-lived worker processes that share an object of their parent's.

Luigi's own workers fork for every task, which costs more than most of our tasks do.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Any


class Interruptible(contextlib.AbstractContextManager[None]):
    """In a child process, Ctrl-C and SIGTERM clean up and end it without a traceback."""

    def __init__(self, process: object = None) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is KeyboardInterrupt:
            os._exit(130)


def run_crew(count: int, work: Callable[[Any], None], shared: object) -> None:
    """Call `work` in `count` processes, each with a proxy for the methods of `shared`, until all have ended."""
    processes, lines = [], []
    try:
        for _ in range(count):
            ours, theirs = multiprocessing.Pipe()
            lines.append(ours)
            processes.append(multiprocessing.Process(target=_member, args=(work, theirs, lines)))
            processes[-1].start()
            theirs.close()
        while lines:
            for line in (each for each in wait(lines) if isinstance(each, Connection)):
                try:
                    name, arguments, keywords = line.recv()
                    line.send(getattr(shared, name)(*arguments, **keywords))
                except (EOFError, BrokenPipeError, ConnectionResetError):
                    lines.remove(line)
    except BaseException:
        for process in processes:
            process.terminate()
        raise
    finally:
        for line in lines:  # a member may be waiting for a reply
            line.close()
        for process in processes:
            process.join()


def _member(work: Callable[[Any], None], line: Connection, inherited: list[Connection]) -> None:
    for other in inherited:  # so that the line goes dead when the parent does
        other.close()
    with Interruptible():
        work(_Proxy(line))


class _Proxy:
    def __init__(self, line: Connection) -> None:
        self._line, self._lock = line, threading.Lock()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            with self._lock:
                try:
                    self._line.send((name, arguments, keywords))
                    return self._line.recv()
                except (EOFError, OSError):
                    os._exit(1)

        return call
