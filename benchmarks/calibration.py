"""True error against predicted sigma on each kind of simulated scene, and acceptance of unrelated pairs."""

import argparse
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import in_processes, print_table
from rae_core.experiments.simulation.capture import SimulatedPair
from rae_core.experiments.simulation.scenes import KINDS, scene
from rae_core.experiments.simulation.survey import unrelated_pair
from rae_tasks import register
from rae_tasks.outputs.result import registration_of

CIRCLE_95 = math.sqrt(-2 * math.log(0.05))
MODELS = ("polynomial", "field")
UNRELATED = "unrelated"
_POINTS = 48  # along each side: close enough for a roof or a narrow glacier to hold some
_COLUMNS = ["registered", "median error", "median sigma", "in 95 % circle", "confidently wrong", "RMS error / sigma"]


@dataclass(frozen=True)
class Trial:
    kind: str
    number: int
    preset: str = "default"
    models: tuple[str, ...] = MODELS
    seed: int = 0

    def pair(self) -> SimulatedPair:
        return unrelated_pair(self.number) if self.kind == UNRELATED else scene(self.kind, self.number)


@dataclass(frozen=True)
class Score:
    """The length of the true `error` and `sigma` at each check point, in pixels. Both are empty for a refusal."""

    trial: Trial
    model: str
    modalities: str
    error: np.ndarray
    sigma: np.ndarray

    @property
    def registered(self) -> bool:
        return len(self.error) > 0

    @property
    def in_circle(self) -> float:
        return float(np.mean(self.error < CIRCLE_95 * self.sigma))

    @property
    def confidently_wrong(self) -> float:
        """The share of the points that are off by over a pixel and over five sigma."""
        return float(np.mean((self.error > 1) & (self.error > 5 * self.sigma)))

    @property
    def variance_ratio(self) -> float:
        """The mean square error per axis over the mean square sigma."""
        return float(np.mean(self.error**2) / 2 / np.mean(self.sigma**2))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = [*KINDS, UNRELATED]
    parser.add_argument("--scenes", type=int, default=25, help="of each kind")
    parser.add_argument("--first", type=int, default=0, help="number of the first scene, which seeds it")
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--presets", nargs="+", choices=["default", "paper"], default=["default"])
    parser.add_argument("--seed", type=int, default=0, help="of the method")
    parser.add_argument("--by", choices=["kind", "modalities", "scene"], default="kind", help="what a row holds")


def score(trial: Trial) -> list[Score]:
    """One for each model. They share their stages up to the field."""
    pair, scores = trial.pair(), []
    kinds = pair.reference.sensor.kind, pair.template.sensor.kind
    options: dict[str, Any] = {"reference_kind": kinds[0], "template_kind": kinds[1], "seed": trial.seed}
    if trial.preset == "paper":  # its d_max0 must also cover what rotation and scale add at the corners
        options |= {"preset": "paper", "max_shift": 125}
    with tempfile.TemporaryDirectory() as folder:
        paths = pair.write(Path(folder))
        for model in trial.models:
            result = register(*paths, Path(folder) / "out", model=model, no_export=True, **options)
            error, sigma = np.zeros((0, 2)), np.zeros(0)
            if result.registered:
                error, sigma = pair.errors(registration_of(result), _POINTS)
            scores.append(Score(trial, model, "-".join(kinds), np.linalg.norm(error, axis=1), sigma))
    return scores


def run(arguments: argparse.Namespace) -> None:
    numbers = range(arguments.first, arguments.first + arguments.scenes)
    for preset in arguments.presets:
        models = ("polynomial",) if preset == "paper" else tuple(arguments.models)
        trials = [Trial(kind, number, preset, models, arguments.seed) for kind in arguments.kinds for number in numbers]
        for model, scores in zip(models, zip(*in_processes(score, trials), strict=True), strict=True):
            title = f"{preset} preset, {model}"
            if related := [each for each in scores if each.trial.kind != UNRELATED]:
                _report(title, related, _GROUPS[arguments.by])
            if unrelated := [each for each in scores if each.trial.kind == UNRELATED]:
                accepted = [each.trial.number for each in unrelated if each.registered]
                print(f"Unrelated pairs accepted, {title}: {len(accepted)} of {len(unrelated)} {accepted or ''}\n")


_GROUPS: dict[str, Callable[[Score], str]] = {
    "kind": lambda each: each.trial.kind,
    "modalities": lambda each: each.modalities,
    "scene": lambda each: f"{each.trial.kind} {each.trial.number}, {each.modalities}",
}


def _report(title: str, scores: list[Score], group_of: Callable[[Score], str]) -> None:
    groups: dict[str, list[Score]] = {}
    for each in scores:
        groups.setdefault(group_of(each), []).append(each)
    print_table([title, *_COLUMNS], [[name, *_figures(group)] for name, group in (groups | {"all": scores}).items()])


def _figures(scores: list[Score]) -> list[str]:
    """Every registered scene counts the same, whatever its size and its sigma."""
    done = [each for each in scores if each.registered]
    count = f"{len(done)} of {len(scores)}"
    if not done:
        return [count, *[""] * (len(_COLUMNS) - 1)]
    return [
        count,
        f"{np.median([np.median(each.error) for each in done]):.3f}",
        f"{np.median([np.median(each.sigma) for each in done]):.3f}",
        f"{np.mean([each.in_circle for each in done]):.1%}",
        f"{np.mean([each.confidently_wrong for each in done]):.2%}",
        f"{math.sqrt(np.mean([each.variance_ratio for each in done])):.2f}",
    ]
