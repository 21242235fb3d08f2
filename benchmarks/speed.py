"""Whole-process time and peak memory, with an empty stage cache and compiled kernels, beside the peers."""

import argparse
import os
import shlex
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import RAE, print_table
from benchmarks.peers import installed_peers
from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor

_GDAL_WARP = """
import sys, rasterio, rasterio.shutil
from rasterio.vrt import WarpedVRT
with rasterio.open(sys.argv[1]) as like, rasterio.open(sys.argv[2]) as source:
    shifted = like.transform * rasterio.Affine.translation(0.3, 0.4)
    grid = dict(crs=like.crs, transform=shifted, width=like.width, height=like.height)
    with WarpedVRT(source, resampling=rasterio.enums.Resampling.cubic, **grid) as warped:
        like_ours = dict(compress="deflate", level=1, predictor="yes", overview_resampling="average")
        rasterio.shutil.copy(warped, sys.argv[3], driver="COG", **like_ours)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    gibibytes: float
    finished: bool

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gibibytes:.2f} GiB" + " (did not finish)" * (not self.finished)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--pair", nargs=2, type=Path, metavar=("REFERENCE", "TEMPLATE"), help="else a simulated one")
    parser.add_argument("--tile", type=int, default=10980, help="side of the simulated tile; 0 leaves it out")
    parser.add_argument("--max-shift", type=float, default=120)
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="NAME=COMMAND",
        help="with {reference} {template} {max_shift}",
    )
    parser.add_argument("--patience", type=float, default=300, help="seconds that a peer may take")
    parser.add_argument("--scenes", type=Path, help="keep the simulated scenes here")


def run(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        scenes = (arguments.scenes or scratch).absolute()
        pair = [path.absolute() for path in arguments.pair] if arguments.pair else _scene(scenes, (3000, 2000))

        def ours(paths: list[Path], *options: object, repeats: int = 3, fresh: bool = True, **environment: str) -> Cost:
            costs = []
            for _ in range(repeats):
                if fresh:
                    shutil.rmtree(scratch / "out", ignore_errors=True)
                command = [
                    *RAE,
                    "register",
                    *paths,
                    "--out",
                    scratch / "out",
                    "--max-shift",
                    arguments.max_shift,
                    *options,
                ]
                costs.append(_cost(command, scratch, environment))
            return Cost(
                statistics.median(cost.seconds for cost in costs),
                max(cost.gibibytes for cost in costs),
                all(cost.finished for cost in costs),
            )

        def against_peers(paths: list[Path], own: Cost, title: str) -> None:
            commands = {
                name: [sys.executable, "-m", "benchmarks.peers", name, *paths, arguments.max_shift]
                for name in installed_peers()
            }
            for name, _, text in (peer.partition("=") for peer in arguments.peer):
                commands[name] = [
                    word.format(reference=paths[0], template=paths[1], max_shift=arguments.max_shift)
                    for word in shlex.split(text)
                ]
            costs = {
                name: _cost(command, scratch, {"PYTHONPATH": str(Path(__file__).parents[1])}, arguments.patience)
                for name, command in commands.items()
            }
            rows = [
                (name, cost, f"{own.seconds / cost.seconds:.2f}" if cost.finished else "")
                for name, cost in costs.items()
            ]
            print_table([title, "cost", "ours / theirs"], [("rae --no-export", own, ""), *rows])

        first = ours(pair, "--no-export", repeats=1, NUMBA_CACHE_DIR=str(scratch / "kernels"))
        ours(pair, repeats=1)
        warm, rerun = ours(pair, "--no-export"), ours(pair, "--no-export", fresh=False)
        near, far = (ours(pair, "--no-export", "--max-shift", shift) for shift in (100, 200))
        against_peers(pair, warm, "The pair")
        rows = [
            ("compilation, once", f"{first.seconds - warm.seconds:.1f} s"),
            ("rae --help", f"{_cost([*RAE, '--help'], scratch, {}).seconds:.2f} s"),
            ("cached rerun", f"{rerun.seconds:.2f} s"),
            ("--max-shift 200 / 100", f"{far.seconds / near.seconds:.2f}"),
        ]
        print_table(["The pair", ""], rows)
        if not arguments.tile:
            return

        tile, tenth = (_scene(scenes, (side, side)) for side in (arguments.tile, round(arguments.tile / 10**0.5)))
        against_peers(tile, ours(tile, "--no-export"), "The tile")
        small, full = ours(tenth, repeats=1), ours(tile, repeats=1)
        gdal = _cost([sys.executable, "-c", _GDAL_WARP, *tile, scratch / "gdal.tif"], scratch, {})
        rows = [
            ("with every export", str(full)),
            ("a tenth of the pixels", f"{small}; ratio {full.seconds / small.seconds:.1f}"),
            ("GDAL's warp into a COG", f"{gdal}; ratio {full.seconds / gdal.seconds:.2f}"),
        ]
        print_table(["The tile", ""], rows)


def _scene(scenes: Path, shape: tuple[int, int]) -> list[Path]:
    """Two dates of 10 m optical imagery, one cloudy, about 85 pixels apart."""
    later = Sensor("optical", date=1, change=0.3, clouds=0.1)
    pair = simulate_pair(
        Sensor("optical"), later, Landscape(7), shape, misplacement(shape, (71.3, -48.6), 0.05, 1.0005), 10.0
    )
    paths = [scenes / f"{role}-{shape[0]}x{shape[1]}.tif" for role in ("reference", "template")]
    scenes.mkdir(parents=True, exist_ok=True)
    for path, capture in zip(paths, (pair.reference, pair.template), strict=True):
        if not path.exists():
            capture.write(path.with_suffix(".partial"), "uint16").replace(path)
    return paths


def _cost(command: list[object], folder: Path, environment: dict[str, str], patience: float = 3600) -> Cost:
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    with subprocess.Popen(
        list(map(str, command)),
        cwd=folder,
        env=os.environ | environment,
        stdout=quiet,
        stderr=quiet,
        start_new_session=True,
    ) as process:
        timer = threading.Timer(patience, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        timer.cancel()
    return Cost(time.perf_counter() - start, usage.ru_maxrss / 2**20, status == 0)
