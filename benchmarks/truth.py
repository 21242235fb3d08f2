"""Error and time of rae and of other tools, on a folder of pairs with check points that others measured.

A pair is any folder below FOLDER with `reference.*`, `template.*` and `truth.csv`. That has a header and the columns
tmpl_col, tmpl_row, ref_col and ref_row, in pixels from the outer corner. An optional `SOURCE.json` may give the
pair's public `url`, or its GitHub `repo` and `commit`; `truth_made_by`; and `assumed_truth_sigma` in pixels.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.calibration import CIRCLE_95, MODELS
from benchmarks.common import RAE, print_table
from benchmarks.cost import Cost, cost_of
from benchmarks.truth_peers import PEERS
from rae_tasks import read_result
from rae_tasks.outputs.result import registration_of

_ROOT = Path(__file__).parents[1]
_PEER_MODULE = ["-m", "benchmarks.truth_peers"]
_NO_ANSWER = "none"


@dataclass(frozen=True)
class Pair:
    name: str
    folder: Path

    @property
    def images(self) -> list[Path]:
        """The reference and the template. The shortest name is the image's, and any other a sidecar's."""
        found = [
            sorted(self.folder.glob(f"{role}.*"), key=lambda path: len(path.name)) for role in ("reference", "template")
        ]
        if not all(found):
            raise SystemExit(f"{self.folder}: it has a truth.csv, but no reference.* or no template.*. Add them.")
        return [paths[0] for paths in found]

    @cached_property
    def truth(self) -> np.ndarray:
        """(n, 4)."""
        return np.loadtxt(self.folder / "truth.csv", delimiter=",", skiprows=1, usecols=range(4), ndmin=2)

    @cached_property
    def source(self) -> dict[str, Any]:
        path = self.folder / "SOURCE.json"
        return json.loads(path.read_text("utf-8")) if path.exists() else {}

    @property
    def link(self) -> str:
        if repo := self.source.get("repo"):
            return f"[{repo}](https://github.com/{repo}/tree/{self.source.get('commit', 'HEAD')})"
        return str(self.source.get("url", "not stated"))


@dataclass(frozen=True)
class Answer:
    """The length of the `error` (n,) at the check points, or None without an answer; and our `sigma` (n,)."""

    cost: Cost
    error: np.ndarray | None = None
    sigma: np.ndarray | None = None

    def quantile(self, share: float) -> float:
        """A point that a tool could not map counts as infinitely wrong."""
        if self.error is None:
            return math.inf
        return float(np.quantile(np.nan_to_num(self.error, nan=math.inf), share, method="higher"))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = os.environ.get("RAE_TEST_DATA")
    parser.add_argument("folder", nargs="?", type=Path, default=data and Path(data, "truth"), help="of the pairs")
    parser.add_argument("--only", nargs="+", default=[""], help="the pairs whose names start so")
    parser.add_argument("--models", nargs="*", choices=MODELS, default=MODELS)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--peer-python", default=sys.executable, help="a Python with the peers, SciPy and rasterio")
    parser.add_argument("--repeats", type=int, default=3, help="runs, of which the median time is taken")


def run(arguments: argparse.Namespace) -> None:
    pairs = pairs_in(arguments.folder, tuple(arguments.only)) if arguments.folder else []
    if not pairs:
        print("No pair was found. Give a folder with a truth.csv in each pair's folder below it.\n")
        return
    installed = subprocess.check_output([arguments.peer_python, *_PEER_MODULE], cwd=_ROOT, text=True).split()
    if missing := [name for name in arguments.peers if name not in installed]:
        print(f"Not installed, and left out: {', '.join(missing)}.\n")
    tools = [*arguments.models, *(name for name in arguments.peers if name in installed)]

    def answer(tool: str, pair: Pair) -> Answer:
        return _ours(tool, pair) if tool in MODELS else _peer(tool, pair, arguments.peer_python)

    for tool in tools:  # compiles our kernels, and brings every library into the disk cache
        answer(tool, pairs[0])
    answers: dict[str, dict[str, Answer]] = {pair.name: {} for pair in pairs}
    for pair in pairs:
        for tool in tools:
            runs = [answer(tool, pair) for _ in range(arguments.repeats)]
            answers[pair.name][tool] = Answer(Cost.typical([each.cost for each in runs]), runs[0].error, runs[0].sigma)
    _report(pairs, tools, answers)


def pairs_in(folder: Path, starts: tuple[str, ...] = ("",)) -> list[Pair]:
    folders = [path.parent for path in sorted(folder.absolute().rglob("truth.csv"))]
    pairs = [Pair(each.relative_to(folder.absolute()).as_posix(), each) for each in folders]
    return [pair for pair in pairs if pair.name.startswith(starts)]


def _ours(model: str, pair: Pair) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        command = [*RAE, "register", *pair.images, "--out", "out", "--model", model, "--no-export"]
        cost = cost_of(command, Path(folder))
        if not cost.finished:
            return Answer(cost)
        registration, points = registration_of(read_result(Path(folder, "out"))), pair.truth[:, :2]
        error = np.linalg.norm(registration.to_reference(points) - pair.truth[:, 2:], axis=1)
        return Answer(cost, error, np.hypot(registration.sigma(points), pair.source.get("assumed_truth_sigma", 0)))


def _peer(name: str, pair: Pair, python: str) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "points.npy")
        cost = cost_of([python, *_PEER_MODULE, name, *pair.images, pair.folder / "truth.csv", out], _ROOT)
        return Answer(cost, np.linalg.norm(np.load(out) - pair.truth[:, 2:], axis=1) if cost.finished else None)


def _report(pairs: list[Pair], tools: list[str], answers: dict[str, dict[str, Answer]]) -> None:
    print("Error in pixels, with nothing subtracted: the median / the 90th percentile. The best median is bold.\n")
    print_table(["pair", *tools], [[name, *_errors(list(row.values()))] for name, row in answers.items()])

    print("Seconds for the whole process, with no cache and no export: by the clock / of the processor.\n")
    rows = [
        [name, *(f"{each.cost.seconds:.1f} / {each.cost.processor:.1f}" for each in row.values())]
        for name, row in answers.items()
    ]
    print_table(["pair", *tools], rows)

    if models := [tool for tool in tools if tool in MODELS]:
        print("Sigma, with the truth's own added: the share in the 95 % circle / off by over 1 px and 5 sigma.\n")
        print_table(
            ["pair", *models], [[name, *(_honesty(row[each]) for each in models)] for name, row in answers.items()]
        )

    rows = [
        [pair.name, str(len(pair.truth)), pair.link, pair.source.get("truth_made_by", "not stated")] for pair in pairs
    ]
    print_table(["pair", "check points", "source", "truth made by"], rows)


def _errors(row: list[Answer]) -> list[str]:
    best = min(round(each.quantile(0.5), 2) for each in row)
    cells = []
    for each in row:
        median = f"**{best:.2f}**" if round(each.quantile(0.5), 2) == best else f"{each.quantile(0.5):.2f}"
        cells.append(_NO_ANSWER if each.error is None else f"{median} / {each.quantile(0.9):.2f}")
    return cells


def _honesty(answer: Answer) -> str:
    if answer.error is None or answer.sigma is None:
        return _NO_ANSWER
    inside = np.mean(answer.error < CIRCLE_95 * answer.sigma)
    wrong = np.mean(answer.error > np.maximum(1, 5 * answer.sigma))
    return f"{inside:.0%} / {wrong:.1%}"
