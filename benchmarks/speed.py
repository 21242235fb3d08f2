"""Whole-process time and peak memory, with an empty stage cache and compiled kernels, beside the peers."""

import argparse
import shlex
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.common import RAE, print_table
from benchmarks.cost import Cost, cost_of
from benchmarks.peers import DENSE, RIGID, installed
from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.deformation import Family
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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pair: dict[str, Any] = {"nargs": 2, "type": Path, "metavar": ("REFERENCE", "TEMPLATE")}
    peer: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=COMMAND"}
    parser.add_argument("--pair", **pair, help="else a simulated one")
    parser.add_argument("--bent-pair", **pair, help="for the field; else a simulated one of 1,000² pixels")
    parser.add_argument("--tile", type=int, default=10980, help="side of the simulated tile; 0 leaves it out")
    parser.add_argument("--max-shift", type=float, default=120)
    parser.add_argument("--peer", **peer, help="with {reference} {template} {max_shift}")
    parser.add_argument("--dense-peer", **peer, help="the same, for the field")
    parser.add_argument("--patience", type=float, default=300, help="seconds that a peer may take")
    parser.add_argument("--scenes", type=Path, help="keep the simulated scenes here")


def run(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        timer = _Timer(Path(name), arguments.max_shift, arguments.patience)
        scenes = (arguments.scenes or Path(name)).absolute()
        pair = [path.absolute() for path in arguments.pair] if arguments.pair else _scene(scenes, (3000, 2000))
        bent = [path.absolute() for path in arguments.bent_pair or _scene(scenes, (1000, 1000), "relief")]
        rigid_peers, dense_peers = _peers(RIGID, arguments.peer), _peers(DENSE, arguments.dense_peer)

        first = timer.ours(pair, "--no-export", repeats=1, NUMBA_CACHE_DIR=str(timer.folder / "kernels"))
        timer.ours(pair, repeats=1)
        warm, rerun = timer.ours(pair, "--no-export"), timer.ours(pair, "--no-export", fresh=False)
        near, far = (timer.ours(pair, "--no-export", "--max-shift", shift) for shift in (100, 200))
        timer.against(rigid_peers, pair, warm, "The pair")
        rows = [
            ("compilation, once", f"{first.seconds - warm.seconds:.1f} s"),
            ("rae --help", f"{cost_of([*RAE, '--help'], timer.folder).seconds:.2f} s"),
            ("cached rerun", f"{rerun.seconds:.2f} s"),
            ("--max-shift 200 / 100", f"{far.seconds / near.seconds:.2f}"),
        ]
        print_table(["The pair", ""], rows)
        timer.against(dense_peers, bent, timer.ours(bent, "--no-export", "--model", "field"), "The bent pair")
        if arguments.tile:
            tile, tenth = (_scene(scenes, (side, side)) for side in (arguments.tile, round(arguments.tile / 10**0.5)))
            timer.against(rigid_peers, tile, timer.ours(tile, "--no-export"), "The tile")
            _with_exports(timer, tile, tenth)


@dataclass(frozen=True)
class _Timer:
    folder: Path
    max_shift: float
    patience: float

    def ours(self, paths: list[Path], *options: object, repeats: int = 3, fresh: bool = True, **variables: str) -> Cost:
        costs, out = [], self.folder / "out"
        for _ in range(repeats):
            if fresh:
                shutil.rmtree(out, ignore_errors=True)
            command = [*RAE, "register", *paths, "--out", out, "--max-shift", self.max_shift, *options]
            costs.append(cost_of(command, self.folder, variables))
        return Cost.typical(costs)

    def against(self, peers: dict[str, list[str]], paths: list[Path], own: Cost, title: str) -> None:
        rows = [("rae --no-export", own, "")]
        for name, words in peers.items():
            command = [word.format(reference=paths[0], template=paths[1], max_shift=self.max_shift) for word in words]
            cost = cost_of(command, self.folder, {"PYTHONPATH": str(Path(__file__).parents[1])}, self.patience)
            rows.append((name, cost, f"{own.seconds / cost.seconds:.2f}" if cost.finished else ""))
        print_table([title, "cost", "ours / theirs"], rows)


def _peers(known: dict[str, str], given: list[str]) -> dict[str, list[str]]:
    """The command of each of the `known` peers that is installed, and of those `given`."""
    own = [sys.executable, "-m", "benchmarks.peers"]
    commands = {name: [*own, name, "{reference}", "{template}", "{max_shift}"] for name in installed(known)}
    return commands | {name: shlex.split(text) for name, _, text in (peer.partition("=") for peer in given)}


def _with_exports(timer: _Timer, tile: list[Path], tenth: list[Path]) -> None:
    gdal = cost_of([sys.executable, "-c", _GDAL_WARP, *tile, timer.folder / "gdal.tif"], timer.folder)
    rows, rigid = [], None
    for model in ("polynomial", "field"):
        small, full = (timer.ours(paths, "--model", model, repeats=1) for paths in (tenth, tile))
        rigid = rigid or full
        rows.append((model, full, *(f"{full.seconds / other.seconds:.2f}" for other in (small, rigid, gdal))))
    print_table(
        ["The tile, with every export", "cost", "over a tenth", "over the polynomial", "over GDAL's warp"], rows
    )


def _scene(scenes: Path, shape: tuple[int, int], bent: Family | None = None) -> list[Path]:
    """Two dates of 10 m optical imagery, one cloudy, about 85 pixels apart."""
    later = Sensor("optical", date=1, change=0.3, clouds=0.1)
    pair = simulate_pair(
        Sensor("optical"), later, Landscape(7), shape, misplacement(shape, (71.3, -48.6), 0.05, 1.0005), 10.0
    )
    pair = pair.deformed(bent) if bent else pair
    paths = [scenes / f"{role}-{shape[0]}x{shape[1]}.tif" for role in ("reference", "template")]
    scenes.mkdir(parents=True, exist_ok=True)
    for path, capture in zip(paths, (pair.reference, pair.template), strict=True):
        if not path.exists():
            capture.write(path.with_suffix(".partial"), "uint16").replace(path)
    return paths
