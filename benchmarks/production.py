"""Random kills, a batch with bad pairs, and what a second worker gains."""

import argparse
import contextlib
import csv
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.common import RAE
from rae_core.experiments.simulation.capture import SimulatedPair, misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor

_SHAPE = (600, 600)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--pairs", type=int, default=100)


def run(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        small_pair(0).write(Path())
        if arguments.kills:
            _kills(arguments.kills)
        if arguments.pairs:
            _batch(arguments.pairs)


def small_pair(number: int, seed: int = 0) -> SimulatedPair:
    shift = np.random.default_rng(number).uniform(-60, 60, 2)
    later = Sensor("optical", date=number + 1, change=0.3, clouds=0.05)
    return simulate_pair(
        Sensor("optical"), later, Landscape(seed), _SHAPE, misplacement(_SHAPE, (shift[0], shift[1]), 0.2)
    )


def _timed(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=False)
    return time.perf_counter() - start


def _processor_seconds() -> float:
    """Of finished children. Beside the wall time, it shows whether the cores were all ours."""
    used = os.times()
    return used.children_user + used.children_system


def _outputs() -> dict[str, str]:
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in Path("out").glob("[!.]*.*")}


def _kills(count: int) -> None:
    command = [*RAE, "register", "reference.tif", "template.tif", "--out", "out"]
    _timed([*command, "--out", "warm"])
    seconds, expected = _timed(command), _outputs()
    assert len(expected) == 6
    random, identical, kills = np.random.default_rng(0), 0, 0
    while kills < count:
        shutil.rmtree("out", ignore_errors=True)
        with subprocess.Popen(
            [*command, "--workers", str(1 + kills % 2)], stdout=subprocess.DEVNULL, start_new_session=True
        ) as run:
            time.sleep(random.uniform(0.1, 1) * seconds)
            if run.poll() is not None:
                continue
            os.killpg(run.pid, signal.SIGKILL)
        finished = len(list(Path("out").rglob("*.h5")))
        _timed(command)
        kills, identical = kills + 1, identical + (_outputs() == expected)
        print(f"kill {kills}, after {finished} stage files: {identical} identical so far", file=sys.stderr, flush=True)
    print(f"{identical} of {count} killed runs finished with byte-identical outputs", flush=True)


def _batch(count: int) -> None:
    names = [f"t{number:03}.tif" for number in range(count)]
    for number, name in enumerate(names[5:]):
        small_pair(number).template.write(Path(name))
    # The first is missing; then an empty, a truncated, an unrelated and a tiny one.
    Path(names[1]).touch()
    Path(names[2]).write_bytes(Path("template.tif").read_bytes()[:300_000])
    small_pair(0, seed=1).template.write(Path(names[3]))
    small_pair(0).template.write(Path(names[4]), part=(slice(0, 20), slice(0, 20)))
    seconds = {}
    for workers in ("1", "2"):
        processor = _processor_seconds()
        seconds[workers] = _timed(
            [
                *RAE,
                "batch",
                "--reference",
                "reference.tif",
                *names,
                "--out",
                workers,
                "--no-export",
                "--threads",
                "1",
                "--workers",
                workers,
            ]
        )
        with Path(workers, "summary.csv").open(encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        outcomes = dict(Counter(row["status"] for row in rows))
        reasons = sum(bool(row["reason"]) for row in rows)
        cost = f"{seconds[workers]:.0f} s ({_processor_seconds() - processor:.0f} s of processor time)"
        print(f"{workers} worker(s): {cost}, {outcomes}, {reasons} reasons", flush=True)
    print(f"Two workers are {seconds['1'] / seconds['2']:.2f} times as fast as one")
