"""True error against predicted sigma on random simulated pairs, and acceptance of unrelated ones."""

import argparse
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import in_processes, print_table
from rae_core.experiments.simulation.survey import MODALITIES, random_pair, unrelated_pair
from rae_tasks import Result, register
from rae_tasks.outputs.result import registration_of

CIRCLE_95 = math.sqrt(-2 * math.log(0.05))


@dataclass(frozen=True)
class Trial:
    number: int
    related: bool
    preset: str
    seed: int


@dataclass(frozen=True)
class Score:
    """Per check point: the length of the true error, and sigma."""

    trial: Trial
    result: Result
    error: np.ndarray
    sigma: np.ndarray

    @property
    def confidently_wrong(self) -> bool:
        return bool(np.any((self.error > 1) & (self.error > 5 * self.sigma)))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenes", type=int, default=207, help="related pairs, and as many unrelated ones")
    parser.add_argument("--first", type=int, default=0, help="number of the first scene")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--presets", nargs="+", default=["default", "paper"])


def score(trial: Trial) -> Score:
    pair = (random_pair if trial.related else unrelated_pair)(trial.number)
    with tempfile.TemporaryDirectory() as folder:
        result = register(
            *pair.write(Path(folder)),
            Path(folder) / "out",
            reference_kind=pair.reference.sensor.kind,
            template_kind=pair.template.sensor.kind,
            # The paper's d_max0 must also cover what rotation and scale add at the corners.
            max_shift=125 if trial.preset == "paper" else 100,
            preset=trial.preset,
            seed=trial.seed,
            no_export=True,
        )
        error, sigma = pair.errors(registration_of(result)) if result.registered else (np.zeros((0, 2)), np.zeros(0))
    return Score(trial, result, np.linalg.norm(error, axis=1), sigma)


def run(arguments: argparse.Namespace) -> None:
    numbers = range(arguments.first, arguments.first + arguments.scenes)
    for preset in arguments.presets:
        scores = in_processes(score, [Trial(number, True, preset, arguments.seed) for number in numbers])
        groups = {
            "-".join(kinds): [each for each in scores if MODALITIES[each.trial.number % len(MODALITIES)] == kinds]
            for kinds in MODALITIES
        }
        header = [
            f"{preset} preset",
            "registered",
            "median RMS error",
            "median sigma",
            "in 95 % circle",
            "over 1 px and 5 sigma",
        ]
        print_table(header, [_row(name, group) for name, group in (groups | {"all": scores}).items()])
        unrelated = in_processes(score, [Trial(number, False, preset, arguments.seed) for number in numbers])
        accepted = [each.trial.number for each in unrelated if each.result.registered]
        print(f"Unrelated pairs accepted: {len(accepted)} of {len(unrelated)} {accepted or ''}\n", flush=True)


def _row(name: str, scores: list[Score]) -> list[object]:
    done = [each for each in scores if each.result.registered]
    if not done:
        return [name, f"0 of {len(scores)}", "", "", "", ""]
    return [
        name,
        f"{len(done)} of {len(scores)}",
        f"{np.median([np.sqrt(np.mean(each.error**2)) for each in done]):.3f}",
        f"{np.median([each.sigma.mean() for each in done]):.3f}",
        f"{np.mean([np.mean(each.error < CIRCLE_95 * each.sigma) for each in done]):.1%}",
        sum(each.confidently_wrong for each in done),
    ]
