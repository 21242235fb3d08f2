"""What the benchmarks share."""

import contextlib
import multiprocessing
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar

RAE = [sys.executable, "-m", "rae_tasks"]
Item = TypeVar("Item")
Value = TypeVar("Value")


def in_processes(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """One single-threaded process per core, away from the checkout and its luigi.cfg."""
    before = dict(os.environ)
    os.environ.update(RAE_THREADS="1", OPENBLAS_NUM_THREADS="1")
    try:
        with (
            contextlib.chdir(tempfile.gettempdir()),
            ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool,
        ):
            return list(pool.map(work, items))
    finally:
        os.environ.clear()
        os.environ.update(before)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{os.cpu_count()} cores of {names[0] if names else platform.processor()}, Python {platform.python_version()}"
    )
