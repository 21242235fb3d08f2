"""Motion through simulated series: error against the single pair, the circle, and the cost of more dates."""

import argparse
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import print_table
from rae_core.experiments.simulation.moving_series import simulate_flow
from rae_core.geometry.grid import mesh
from rae_core.products.measures import CIRCLE_95
from rae_tasks import register, register_stack

_KNOWN: dict[str, Any] = {"template_kind": "optical", "max_shift": 20, "model": "field"}
_BORDER = 12  # pixels that some dates do not show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--series", type=int, default=6, help="how many")
    parser.add_argument("--dates", type=int, default=6, help="of each series")
    parser.add_argument("--side", type=int, default=160, help="pixels")


def run(arguments: argparse.Namespace) -> None:
    rows = []
    for seed in range(arguments.first, arguments.first + arguments.series):
        with tempfile.TemporaryDirectory() as name:
            rows.append(_score(Path(name), seed, arguments.dates, arguments.side))
    header = [
        "Pair, px",
        "Velocity, px",
        "Last date, px",
        "Pair's circle, %",
        "Velocity's, %",
        "Dates', %",
        "Edges",
        "CPU, s",
    ]
    labelled = [(str(number), row) for number, row in enumerate(rows, arguments.first)] + [
        ("Mean", np.mean(rows, axis=0))
    ]
    print_table(["Series", *header], [[label, *(f"{value:.3g}" for value in row)] for label, row in labelled])
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


def _score(folder: Path, seed: int, dates: int, side: int) -> list[float]:
    """Errors are root mean squares over the whole scene. That of the velocity is times the length of the series."""
    series = simulate_flow(seed, dates, (side, side))
    paths, grid = series.write(folder / "scenes"), series.captures[0].grid
    start = time.process_time()
    stack = register_stack(paths, folder / "stack", reference=paths[0], threads=1, **_KNOWN)
    seconds = time.process_time() - start
    pair = register(paths[0], paths[-1], folder / "pair", reference_kind="optical", no_export=True, **_KNOWN)

    inner = slice(_BORDER, side - _BORDER)
    ground = grid.to_ground(mesh(np.arange(side), np.arange(side)) + 0.5)[inner, inner]

    def scored(bands: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
        """The error in pixels, and the percentage in the circle."""
        error = np.hypot(*(bands[:2, inner, inner] - np.moveaxis(truth, -1, 0)))
        held = (error < CIRCLE_95 * bands[2, inner, inner])[np.isfinite(error)]
        return float(np.sqrt(np.nanmean(error**2))) / grid.pixel_size, 100 * float(held.mean())

    years, cube = (series.dates[-1] - series.dates[0]).days / 365.25, stack.displacement(xarray=False)
    single = scored(pair.displacement(), series.displacement(-1, ground))
    velocity = scored(stack.velocity(xarray=False) * years, series.velocity(ground) * years)
    registered = [number for number, scene in enumerate(stack.scenes) if number and scene.status == "registered"]
    each = [scored(cube[number], series.displacement(number, ground)) for number in registered]
    circle = float(np.mean([held for _, held in each]))
    return [single[0], velocity[0], each[-1][0], single[1], velocity[1], circle, len(stack.edges), seconds]
