"""The time and peak memory of a whole process."""

import os
import signal
import statistics
import subprocess
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Cost:
    """`seconds` by the clock, and of the `processor` for the process and its children."""

    seconds: float
    processor: float
    gibibytes: float
    finished: bool

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gibibytes:.2f} GiB" + " (did not finish)" * (not self.finished)

    @classmethod
    def typical(cls, costs: Sequence["Cost"]) -> "Cost":
        """The median times, and the largest memory."""
        seconds, processor = map(
            statistics.median, zip(*((cost.seconds, cost.processor) for cost in costs), strict=True)
        )
        return cls(seconds, processor, max(cost.gibibytes for cost in costs), all(cost.finished for cost in costs))


def cost_of(
    command: Sequence[object],
    folder: Path,
    variables: dict[str, str] | None = None,
    patience: float = 3600,
    status: int = 0,
) -> Cost:
    """Run in `folder` with more environment `variables`, for up to `patience` seconds. `status` is its success."""
    start, quiet, environment = time.perf_counter(), subprocess.DEVNULL, os.environ | (variables or {})
    with subprocess.Popen(
        list(map(str, command)), cwd=folder, env=environment, stdout=quiet, stderr=quiet, start_new_session=True
    ) as process:
        timer = threading.Timer(patience, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        _, ended, usage = os.wait4(process.pid, 0)
        timer.cancel()
    finished = os.waitstatus_to_exitcode(ended) == status
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20, finished)
