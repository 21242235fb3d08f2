"""Small pairs, a refusal and a turned picture, side by side with an earlier commit."""

import argparse
import compileall
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path

from benchmarks.common import RAE, print_table
from benchmarks.cost import Cost, cost_of
from benchmarks.production import small_pair
from rae_core.experiments.simulation.capture import simulate_pair
from rae_core.experiments.simulation.far_off import turned
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor

_PAIRS, _REFUSED = 16, 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--commit", default="7278e64", help="of this clone")
    parser.add_argument("--repeats", type=int, default=3)


def run(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        earlier = _checked_out(arguments.commit, folder / "earlier")
        small_pair(0).write(folder)
        small_pair(0, seed=1).template.write(folder / "unrelated.tif")
        templates = [small_pair(number).template.write(folder / f"t{number}.tif") for number in range(_PAIRS)]

        def cost(words: list[object], variables: dict[str, str] | None = None, status: int = 0) -> Cost:
            shutil.rmtree(folder / "out", ignore_errors=True)
            return cost_of([*RAE, *words, "--out", "out", "--no-export"], folder, variables, status=status)

        batch: list[object] = ["batch", "--reference", "reference.tif", *templates]
        unrelated: list[object] = ["register", "reference.tif", "unrelated.tif"]
        cases: dict[str, tuple[list[object], int]] = {
            "one pair": (["register", "reference.tif", "template.tif"], 0),
            "a refusal": ([*unrelated, "--reference-kind", "optical", "--template-kind", "optical"], _REFUSED),
            "a refusal, with a kind in doubt": (unrelated, _REFUSED),
            f"{_PAIRS} pairs": (batch, 0),
            f"{_PAIRS} pairs, --workers 1": ([*batch, "--workers", 1], 0),
        }
        rows = []
        for title, (words, status) in cases.items():
            both = [[cost(words, each, status) for each in (earlier, None)] for _ in range(arguments.repeats)]
            then, now = map(Cost.typical, zip(*both, strict=True))  # a median also leaves out the run that compiles
            rows.append(
                (title, then, now, f"{now.seconds / then.seconds:.2f}", f"{now.processor / then.processor:.2f}")
            )
        print_table(["600² pixels", arguments.commit, "now", "ratio", "of processor time"], rows)

        pair, costs = simulate_pair(Sensor(), Sensor(date=1, change=0.3), Landscape(0), (500, 500)), {}
        pair.reference.write(folder / "upright.tif", georeferenced=False)
        for degrees in (0, 37, 90, 200):
            turned(pair, degrees).template.write(folder / "turned.tif", georeferenced=False)
            costs[degrees] = Cost.typical(
                [cost(["register", "upright.tif", "turned.tif"]) for _ in range(arguments.repeats)]
            )
        turns = [(degrees, each, f"{each.seconds / costs[0].seconds:.2f}") for degrees, each in costs.items()]
        print_table(["A picture of 500² pixels, turned by", "cost", "over upright"], turns)


def _checked_out(commit: str, folder: Path) -> dict[str, str]:
    """The environment variables under which `RAE` runs that commit."""
    archive = subprocess.run(["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)
    return {"PYTHONPATH": os.pathsep.join(str(folder / part) for part in ("", "tasks", "data_catalog"))}
