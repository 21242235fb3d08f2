"""Cloudy archives: a real series beside a peer, growth with the number of scenes, and nights that are killed."""

import argparse
import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import RAE, print_table
from benchmarks.cost import Cost, cost_of
from rae_core.experiments.simulation.series import simulate_series
from rae_core.geometry.grid import Grid
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.write.geotiff import write_band
from rae_tasks import read_stack

SIDE, REACH = 96, 8  # pixels of a simulated scene, and by which it may be misplaced
_REFUSED = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--series", type=Path, help="a folder of GeoTIFFs, whose names sort by date")
    parser.add_argument("--peer", metavar="COMMAND", help="is given the files of that series")
    parser.add_argument("--growth", type=int, nargs="*", default=[20, 200, 2000], help="the numbers of scenes to time")
    parser.add_argument("--kills", type=int, default=20)


def run(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if arguments.series:
            _real_series(folder, sorted(arguments.series.absolute().glob("*.tif")), arguments.peer)
        if arguments.growth:
            scenes = write_scenes(folder / "scenes", max(arguments.growth) + 1)
            header = "scenes", "registered", "edges", "the stack", "one more", "one more, with all listed"
            print_table(header, (_growth(folder, scenes, count) for count in arguments.growth))
        if arguments.kills:
            _kills(folder, arguments.kills)


def true_shift(number: int) -> np.ndarray:
    """The (col, row) of the ground at which a simulated scene begins."""
    return np.random.default_rng([number, 0]).integers(0, REACH, 2)


def write_scenes(folder: Path, count: int) -> list[Path]:
    """Small scenes of one place, five days apart, each with its own shift and noise. Every third is overcast."""
    capture = simulate_series(0, 1, (SIDE + REACH, SIDE + REACH), weather=False).captures[0]
    ground, grid = capture.render(), Grid(capture.grid.crs, capture.grid.transform, (SIDE, SIDE))
    folder.mkdir(exist_ok=True)
    paths = []
    for number in range(count):
        random, (col, row) = np.random.default_rng([number, 1]), true_shift(number)
        pixels = ground[row : row + SIDE, col : col + SIDE]
        if number % 3 == 1:
            pixels = ground.mean() * (4 + 8 * ndimage.gaussian_filter(random.standard_normal(grid.shape), 5))
        pixels = pixels + 0.05 * ground.std() * random.standard_normal(grid.shape)
        paths.append(folder / f"scene_{date(1990, 1, 1) + timedelta(5 * number):%Y%m%d}_red.tif")
        write_band(paths[-1], grid, pixels.__getitem__)
    return paths


def _shown(cost: Cost) -> str:
    return f"{cost}; {cost.processor:.1f} s of processor time"


def _real_series(folder: Path, scenes: list[Path], peer: str | None) -> None:
    with open_dataset([str(scenes[0])]) as first:
        pixel_bytes = len(scenes) * first.width * first.height * np.dtype(first.dtypes[0]).itemsize
    rows = []
    for command, inputs in (("stack", scenes), ("batch", ["--reference", *scenes])):
        out = folder / command
        cost = cost_of([*RAE, command, *inputs, "--out", out, "--no-export"], folder, status=_REFUSED)
        registered = (out / "summary.csv").read_text().count(",registered,")
        disk = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        rows.append((f"rae {command}", _shown(cost), str(registered), f"{disk / pixel_bytes:.1f}"))
    if peer:
        rows.append(("the peer", _shown(cost_of([*shlex.split(peer), *scenes], folder, {"PYTHONPATH": ""})), "", ""))
    print_table((f"{len(scenes)} scenes", "cost", "registered", "disk over the pixels' bytes"), rows)


def _growth(folder: Path, scenes: list[Path], count: int) -> tuple[object, ...]:
    """The stack of so many scenes, and then a clear one more: given alone, and after all the others."""
    out, again = folder / f"out{count}", folder / f"again{count}"
    whole = cost_of([*RAE, "stack", *scenes[:count], "--out", out, "--no-export"], folder, status=_REFUSED)
    stack = read_stack(out)
    shutil.copytree(out, again)
    new = scenes[count]
    alone = cost_of([*RAE, "stack", new, "--out", out, "--no-export", "--keep-fixed"], folder)
    listed = [*RAE, "stack", *scenes[:count], new, "--out", again, "--no-export", "--keep-fixed"]
    registered = sum(scene.status == "registered" for scene in stack.scenes)
    return count, registered, len(stack.edges), *map(_shown, (whole, alone, cost_of(listed, folder, status=_REFUSED)))


def _kills(folder: Path, count: int) -> None:
    """Add scenes night by night, once in peace, and once with kills at random moments and a prune that never rests."""
    scenes, random = write_scenes(folder / "nights", 4 + max(count // 4, 1)), np.random.default_rng(0)
    out = folder / "archive"

    def night(number: int) -> list[str]:
        given = scenes[:4] if number == 3 else [scenes[number]]
        return [*RAE, "stack", *map(str, given), "--out", str(out), "--keep-fixed"]

    nights = range(3, len(scenes))
    seconds = [cost_of(night(number), folder).seconds for number in nights]
    calm = _contents(out)
    shutil.rmtree(out)

    killed, doomed = 0, np.array_split(np.arange(count), len(nights))
    with _pruning(out / "stages"):
        for number, duration, kills in zip(nights, seconds, doomed, strict=True):
            for _ in kills:
                killed += _killed(night(number), folder, random.uniform(0.15, 1.0) * duration)
            cost_of(night(number), folder)
    found = _contents(out)
    differing = sorted(name for name in calm.keys() | found.keys() if calm.get(name) != found.get(name))
    print(f"{killed} of {count} runs were killed before they ended, over {len(nights)} nights.")
    print(f"{len(differing)} of {len(calm)} files differ from those of the calm archive. {' '.join(differing)}\n")


def _killed(command: list[str], folder: Path, seconds: float) -> bool:
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=quiet, stderr=quiet, start_new_session=True) as process:
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            return True
    return False


@contextlib.contextmanager
def _pruning(cache: Path) -> Iterator[None]:
    stop = threading.Event()

    def prune() -> None:
        while not stop.wait(1):
            subprocess.run([*RAE, "cache", str(cache), "--prune"], capture_output=True, check=False)

    thread = threading.Thread(target=prune)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _contents(out: Path) -> dict[str, bytes]:
    """Of every file of an archive, but for its cache."""
    files = {path.relative_to(out).as_posix(): path for path in out.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith("stages/")}
