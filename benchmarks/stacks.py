"""Stacks of simulated series: error against the best single reference, and the circle."""

import argparse
import functools
import itertools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import in_processes, print_table
from rae_core.experiments.simulation.series import Series, simulate_series
from rae_core.geometry.grid import PointMap, lattice
from rae_tasks import StackResult, register, register_stack
from rae_tasks.outputs.result import registration_of

_SCENES, _SHAPE = 6, (160, 160)
_POINTS = lattice(_SHAPE, 7)
_KNOWN: dict[str, Any] = {"template_kind": "optical", "max_shift": 20, "max_rotation": 1, "max_scale": 1}
Errors = dict[int, tuple[np.ndarray, np.ndarray]]  # of each registered scene: (points, 2), and sigma (points,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--series", type=int, default=30, help=f"of {_SCENES} scenes each")


def run(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        seeds = range(arguments.first, arguments.first + arguments.series)
        print_comparison(in_processes(functools.partial(compare, Path(name)), seeds))


@dataclass(frozen=True)
class Comparison:
    """One series: against its best reference alone, as a stack on that reference, and as a stack on its mean."""

    single: Errors
    stacked: Errors
    on_mean: Errors
    dropped: int


def compare(folder: Path, seed: int) -> Comparison:
    """The best reference is chosen with the truth: it registers the most scenes, with the least error."""
    series, folder = simulate_series(seed, _SCENES, _SHAPE), folder / str(seed)
    paths = series.write(folder / "scenes")
    options: dict[str, Any] = {**_KNOWN, "cache": folder / "cache", "no_export": True}

    def against(reference: int, flip: bool) -> Errors:
        """Inverting a pair with `flip` halves the number to register."""
        found = {}
        for scene in set(range(_SCENES)) - {reference}:
            a, b = sorted((reference, scene)) if flip else (reference, scene)
            result = register(paths[a], paths[b], folder / f"{a}-{b}", reference_kind="optical", **options)
            if result.registered:
                pair = registration_of(result)
                placed = pair.to_reference(_POINTS) if b == scene else pair.to_template(_POINTS)
                found[scene] = placed - _truth(series, scene, series.captures[reference].pixels), pair.sigma(_POINTS)
        return found

    tried = [against(reference, flip=True) for reference in range(_SCENES)]
    best = min(range(_SCENES), key=lambda reference: (-len(tried[reference]), _rms(tried[reference])))
    stack = register_stack(paths, folder / "stack", reference=paths[best], **options)
    stacked = _errors(stack, series, series.captures[best].pixels)
    stacked.pop(best, None)
    free = register_stack(paths, folder / "mean", **options)
    dropped = sum(edge.status in ("dropped", "contradicted") for edge in stack.edges)
    return Comparison(against(best, flip=False), stacked, _errors(free, series, _mean_frame(free, series)), dropped)


def _truth(series: Series, scene: int, frame: PointMap) -> np.ndarray:
    return frame(series.captures[scene].ground(_POINTS))


def _errors(stack: StackResult, series: Series, frame: PointMap) -> Errors:
    """`frame` takes the true ground to the pixels of the datum."""
    grid = series.captures[0].grid
    answers = {
        n: stack.result(scene.name).transform(_POINTS)
        for n, scene in enumerate(stack.scenes)
        if scene.status == "registered"
    }
    return {n: (grid.to_pixels(at[:, :2]) - _truth(series, n, frame), at[:, 2]) for n, at in answers.items()}


def _mean_frame(stack: StackResult, series: Series) -> PointMap:
    """The frame in which the true corrections of the registered scenes average zero."""
    grid = series.captures[0].grid

    def terms(pixels: np.ndarray) -> np.ndarray:
        return np.column_stack([pixels, np.ones(len(pixels))])

    true = [_truth(series, n, grid.to_pixels) for n, scene in enumerate(stack.scenes) if scene.status == "registered"]
    back = np.linalg.lstsq(terms(np.mean(true, axis=0)), _POINTS)[0]
    return lambda ground: terms(grid.to_pixels(ground)) @ back


def _rms(errors: Errors) -> float:
    return float(np.sqrt(2 * np.mean([error**2 for error, _ in errors.values()]))) if errors else np.inf


def _between(errors: Errors) -> float:
    """How well two of the scenes agree with each other."""
    return float(np.sqrt(2 * np.mean([(a[0] - b[0]) ** 2 for a, b in itertools.combinations(errors.values(), 2)])))


def print_comparison(found: list[Comparison]) -> None:
    """Errors are over the scenes that the single reference registers too; the circle is over all."""

    def figures(measure: Callable[[Errors], float], way: str) -> np.ndarray:
        common = [each.single.keys() & each.stacked.keys() & each.on_mean.keys() for each in found]
        return np.array(
            [measure({n: getattr(each, way)[n] for n in kept}) for each, kept in zip(found, common, strict=True)]
        )

    rows = []
    for title, way in (
        ("best single reference", "single"),
        ("stack on that reference", "stacked"),
        ("stack on its mean", "on_mean"),
    ):
        scenes = [scene for each in found for scene in getattr(each, way).values()]
        ratios = np.concatenate([np.linalg.norm(error, axis=1) / sigma for error, sigma in scenes])
        registered = len(scenes) + len(found) * (way != "on_mean")
        error, between = figures(_rms, way), figures(_between, way)
        wins = "" if way == "single" else int(np.sum(error < figures(_rms, "single")))
        rows.append(
            (
                title,
                f"{registered} of {_SCENES * len(found)}",
                f"{error.mean():.3f}",
                wins,
                f"{between.mean():.3f}",
                f"{np.mean(ratios < 2.45):.1%}",
            )
        )
    print_table(("", "registered", "mean RMS error", "series improved", "between scenes", "in 95 % circle"), rows)
    print(f"{sum(each.dropped for each in found)} edges were left out for not closing their loops.\n")
