"""True error against predicted sigma on random simulated pairs, and acceptance of unrelated ones."""

import argparse
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import in_processes, print_table
from rae_core.experiments.simulation.survey import MODALITIES, mixed_pair, unrelated_pair
from rae_tasks import Result, register
from rae_tasks.outputs.result import registration_of

CIRCLE_95 = math.sqrt(-2 * math.log(0.05))


@dataclass(frozen=True)
class Trial:
    number: int
    related: bool
    preset: str
    seed: int
    models: tuple[str, ...]


@dataclass(frozen=True)
class Score:
    """Per check point: the length of the true error, and sigma."""

    trial: Trial
    model: str
    result: Result
    error: np.ndarray
    sigma: np.ndarray

    @property
    def confidently_wrong(self) -> float:
        """The share of the points."""
        return float(np.mean((self.error > 1) & (self.error > 5 * self.sigma)))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scenes", type=int, default=207, help="related pairs, and as many unrelated ones")
    parser.add_argument("--first", type=int, default=0, help="number of the first scene")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--presets", nargs="+", default=["default", "paper"])
    parser.add_argument("--only", choices=["related", "unrelated"])


def score(trial: Trial) -> list[Score]:
    """One for each model. They share their stages up to the field."""
    pair, scores = (mixed_pair if trial.related else unrelated_pair)(trial.number), []
    # The paper's d_max0 must also cover what rotation and scale add at the corners.
    max_shift = 125 if trial.preset == "paper" else 100 if trial.related else None
    kinds = {"reference_kind": pair.reference.sensor.kind, "template_kind": pair.template.sensor.kind}
    options: dict[str, Any] = {"max_shift": max_shift, "preset": trial.preset, "seed": trial.seed, **kinds}
    with tempfile.TemporaryDirectory() as folder:
        paths = pair.write(Path(folder))
        for model in trial.models:
            result = register(*paths, Path(folder) / "out", model=model, no_export=True, **options)
            error, sigma = (
                pair.errors(registration_of(result)) if result.registered else (np.zeros((0, 2)), np.zeros(0))
            )
            scores.append(Score(trial, model, result, np.linalg.norm(error, axis=1), sigma))
    return scores


def run(arguments: argparse.Namespace) -> None:
    numbers = range(arguments.first, arguments.first + arguments.scenes)
    for preset in arguments.presets:
        models = ("polynomial",) if preset == "paper" else ("polynomial", "field")
        for related in (True, False):
            if arguments.only == ("unrelated" if related else "related"):
                continue
            found = in_processes(score, [Trial(number, related, preset, arguments.seed, models) for number in numbers])
            for model, scores in zip(models, zip(*found, strict=True), strict=True):
                (_report if related else _report_unrelated)(f"{preset} preset, {model}", list(scores))


def _report(title: str, scores: list[Score]) -> None:
    groups = {
        "-".join(kinds): [each for each in scores if MODALITIES[each.trial.number % len(MODALITIES)] == kinds]
        for kinds in MODALITIES
    }
    for name, deformed in (("rigid", False), ("deformed", True)):
        groups[name] = [each for each in scores if bool(mixed_pair(each.trial.number).template.deformation) == deformed]
    header = [title, "registered", "median error", "median sigma", "in 95 % circle", "points over 1 px and 5 sigma"]
    print_table(header, [_row(name, group) for name, group in (groups | {"all": scores}).items()])


def _report_unrelated(title: str, scores: list[Score]) -> None:
    accepted = [each.trial.number for each in scores if each.result.registered]
    print(f"Unrelated pairs accepted, {title}: {len(accepted)} of {len(scores)} {accepted or ''}\n", flush=True)


def _row(name: str, scores: list[Score]) -> list[object]:
    done = [each for each in scores if each.result.registered]
    if not done:
        return [name, f"0 of {len(scores)}", "", "", "", ""]
    return [
        name,
        f"{len(done)} of {len(scores)}",
        f"{np.median([np.median(each.error) for each in done]):.3f}",
        f"{np.median([np.median(each.sigma) for each in done]):.3f}",
        f"{np.mean([np.mean(each.error < CIRCLE_95 * each.sigma) for each in done]):.1%}",
        f"{np.mean([each.confidently_wrong for each in done]):.2%}",
    ]
