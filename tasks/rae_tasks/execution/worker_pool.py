"""Long-lived worker processes that share their parent's scheduler, and are replaced when they die or hang.

Luigi's own workers fork for every task, which costs more than most of our tasks do.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from typing import Any

from rae_tasks.execution.luigi_contract import FOR_THE_VISUALISER, REPORT, Assignment, assignment_in, report_in
from rae_tasks.execution.scheduler import RecordingScheduler

Work = Callable[[Any], None]
_SPARES = 3  # per worker, for deaths between tasks, which no task can be blamed for


def run_worker_pool(count: int, work: Work, recorder: RecordingScheduler, timeout: float) -> None:
    """Call `work` in `count` processes, each with a proxy for `recorder`, until all have ended.

    A task may take `timeout` seconds; 0 sets no limit.
    """
    members: list[_PoolWorker] = []
    spares = _SPARES * count
    try:
        for _ in range(count):
            members.append(_PoolWorker(work, members, recorder.is_watched))
        while members:
            calling = wait([member.line for member in members], 1.0)
            for member in list(members):
                if member.line not in calling:
                    member.enforce(timeout)
                elif not member.answer(recorder):
                    members.remove(member)
                    cause = member.release()
                    if member.assignment:
                        recorder.lose(member.assignment, cause)
                    elif member.killed and spares:
                        spares -= 1
                    else:
                        continue
                    members.append(_PoolWorker(work, members, recorder.is_watched))
    finally:
        for member in members:
            member.process.terminate()
        for member in members:
            member.release()


class _PoolWorker:
    """The parent's end of one worker, and the task that it is running."""

    def __init__(self, work: Work, others: "list[_PoolWorker]", is_watched: bool) -> None:
        self.line, theirs = multiprocessing.Pipe()
        self.assignment: Assignment | None = None
        self._assigned, self._cause = 0.0, ""
        inherited = [self.line, *(other.line for other in others)]
        self.process = multiprocessing.Process(target=_serve, args=(work, theirs, inherited, is_watched))
        self.process.start()
        theirs.close()

    @property
    def killed(self) -> bool:
        return (self.process.exitcode or 0) < 0

    def answer(self, recorder: RecordingScheduler) -> bool:
        """Carry out the worker's next calls, and reply to the last; False if it has ended."""
        try:
            calls = self.line.recv()
        except (EOFError, OSError):
            return False
        for name, arguments, keywords in calls:
            reply = getattr(recorder, name)(*arguments, **keywords)
            report = report_in(name, keywords)
            if assignment := assignment_in(name, keywords, reply):
                self.assignment, self._assigned = assignment, time.monotonic()
            elif self.assignment and report and report.task_id == self.assignment.task_id:
                self.assignment = None
        try:
            self.line.send(reply)
        except OSError:
            return False
        return True

    def enforce(self, timeout: float) -> None:
        if timeout and self.assignment and time.monotonic() > self._assigned + timeout:
            self._cause = f"it took over {timeout:g} s. Look for a hung disk or URL, or raise timeout in luigi.cfg"
            self.process.kill()

    def release(self) -> str:
        """Wait for the process to end; why it did, with the remedy."""
        self.line.close()  # it may be waiting for a reply
        self.process.join()
        status = self.process.exitcode or 0
        if self._cause:
            return self._cause
        if status == -getattr(signal, "SIGKILL", 9):
            return "its worker was killed, perhaps for lack of memory. Use fewer --workers, or a coarser --resolution"
        how = f"signal {-status}" if status < 0 else f"status {status}"
        return f"its worker crashed with {how}. Check that the inputs open in GDAL; if they do, report it"


def _serve(work: Work, line: Connection, inherited: list[Connection], is_watched: bool) -> None:
    for other in inherited:  # so that the line goes dead when the parent does
        other.close()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        work(proxy := _Proxy(line, is_watched))
        proxy.changes()  # any call that has a reply delivers those that are held
    except KeyboardInterrupt:  # partial files are gone by now, and nobody wants a traceback per worker
        os._exit(130)


class _Proxy:
    """Each message costs two switches of process, so a report on a task is held until the next question."""

    def __init__(self, line: Connection, is_watched: bool) -> None:
        self._line, self._lock = line, threading.Lock()
        self._dropped = () if is_watched else FOR_THE_VISUALISER
        self._calls: list[tuple[str, Any, Any]] = []

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            if name in self._dropped:
                return None
            with self._lock:
                self._calls.append((name, arguments, keywords))
                if name == REPORT:
                    return None
                calls, self._calls = self._calls, []
                try:
                    self._line.send(calls)
                    return self._line.recv()
                except (EOFError, OSError):
                    os._exit(1)

        return call
