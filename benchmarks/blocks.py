"""Blocks of frames in no order, onto an orthoimage of one corner, with a mosaic: edges, time and error."""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from rae_core.experiments.simulation.blocks import simulate_block
from rae_core.geometry.grid import lattice
from rae_core.products.measures import CIRCLE_95
from rae_tasks import register_stack


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sides", type=int, nargs="+", default=[3, 5, 10], help="frames along each side of a block")
    parser.add_argument("--tilt", type=float, default=0.0, help="change of scale from a frame's centre to its edge")
    parser.add_argument("--seed", type=int, default=100)


def run(arguments: argparse.Namespace) -> None:
    rows = []
    for side in arguments.sides:
        with tempfile.TemporaryDirectory() as name:
            rows.append(_score(Path(name), arguments.seed, side, arguments.tilt))
    header = [
        "Frames",
        "Registered",
        "Edges",
        "Used",
        "CPU, s",
        "A frame, s",
        "Memory, GiB",
        "Error, px",
        "Sigma, px",
        "Circle, %",
    ]
    print_table(header, rows)


def _score(folder: Path, seed: int, side: int, tilt: float) -> list[str]:
    block = simulate_block(seed, side, side, tilt=tilt)
    paths, reference = block.write(folder / "frames")
    start = time.process_time()
    stack = register_stack(paths, folder / "out", reference=reference, mosaic=True, threads=1)
    seconds, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

    points, errors, sigmas = lattice(block.frames[0].grid.shape, 5), [], []
    for number, scene in enumerate(stack.scenes):
        if scene.status == "registered":
            found = stack.result(scene.name).transform(points)
            errors.append(np.hypot(*(block.reference.grid.to_pixels(found[:, :2]) - block.truth(number, points)).T))
            sigmas.append(found[:, 2])
    counts = len(paths), len(errors), len(stack.edges), sum(edge.used for edge in stack.edges)
    error, sigma = (np.sqrt(np.mean(np.square(each))) for each in (errors, sigmas))
    held = 100 * np.mean(np.array(errors) < CIRCLE_95 * np.array(sigmas))
    return [*map(str, counts), *(f"{each:.3g}" for each in (seconds, seconds / len(paths), memory, error, sigma, held))]
