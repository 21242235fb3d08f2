"""The wide search on simulated pairs with no limits stated: far shifts, turned pictures, and unrelated pairs."""

import argparse
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import in_processes, print_table
from rae_core.experiments.simulation.far_off import random_far_shift, random_picture
from rae_core.experiments.simulation.survey import unrelated_pair
from rae_tasks import register
from rae_tasks.outputs.result import registration_of

_SETS = {
    "far shifts": (random_far_shift, True),
    "turned pictures": (random_picture, False),
    "unrelated, georeferenced": (unrelated_pair, True),
    "unrelated pictures": (unrelated_pair, False),
}


class Score(NamedTuple):
    """`error` is the RMS in pixels: None for a refusal, and NaN where there is no truth."""

    error: float | None
    seconds: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenes", type=int, default=27, help="pairs in each set")
    parser.add_argument("--first", type=int, default=0, help="number of the first scene")


def score(trial: tuple[str, int]) -> Score:
    (make, georeferenced), number = _SETS[trial[0]], trial[1]
    pair = make(number)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        reference = pair.reference.write(folder / "reference.tif", georeferenced=georeferenced)
        template = pair.template.write(folder / "template.tif", georeferenced=georeferenced)
        start = time.process_time()
        result = register(
            reference,
            template,
            folder / "out",
            reference_kind=pair.reference.sensor.kind,
            template_kind=pair.template.sensor.kind,
            no_export=True,
        )
        seconds = time.process_time() - start
        if not result.registered or make is unrelated_pair:
            return Score(np.nan if result.registered else None, seconds)
        errors = pair.errors(registration_of(result))[0]
    return Score(float(np.sqrt(np.mean(np.sum(errors**2, axis=1)))), seconds)


def run(arguments: argparse.Namespace) -> None:
    rows = []
    for name in _SETS:
        scores = in_processes(score, [(name, arguments.first + n) for n in range(arguments.scenes)])
        errors = [each.error for each in scores if each.error is not None]
        figures = [f"{np.median(errors):.2f}", f"{max(errors):.2f}"] if errors else ["", ""]
        seconds = np.median([each.seconds for each in scores])
        rows.append([name, f"{len(errors)} of {len(scores)}", *figures, f"{seconds:.1f}"])
    print_table(["Pairs", "registered", "median RMS error", "largest", "median processor seconds"], rows)
