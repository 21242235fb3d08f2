"""Simulated frames in perspective against SIFT with a homography: the error, and the time of the whole process."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import RAE, print_table
from rae_core.experiments.simulation.capture import simulate_pair
from rae_core.experiments.simulation.far_off import oblique
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry import homography
from rae_tasks.outputs.result import read_result, registration_of

_VIEWS = ((10, 20, 1.0), (35, 140, 1.0), (50, -70, 0.7), (60, 30, 0.5), (20, 100, 0.25))  # tilt, turn and scale
_SIFT = """
import sys, warnings, cv2, numpy as np, rasterio
warnings.simplefilter("ignore")
def features(path):
    pixels = rasterio.open(path).read(1)
    low, high = np.percentile(pixels, [1, 99])
    grey = np.clip((pixels - low) / (high - low) * 255, 0, 255).astype(np.uint8)
    return cv2.SIFT.create(enable_precise_upscale=True).detectAndCompute(grey, None)
(targets, known), (points, wanted) = map(features, sys.argv[1:])
good = [a for a, b in cv2.BFMatcher().knnMatch(wanted, known, 2) if a.distance < 0.8 * b.distance]
pairs = np.array([(*points[each.queryIdx].pt, *targets[each.trainIdx].pt) for each in good]) + 0.5
print(*cv2.findHomography(pairs[:, :2], pairs[:, 2:], cv2.USAC_MAGSAC, 3.0)[0].ravel())
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--side", type=int, default=1000, help="of the orthoimage; a frame is 4/5 by 3/5 of it")
    parser.add_argument("--views", type=int, default=len(_VIEWS), help="how many to run")


def run(arguments: argparse.Namespace) -> None:
    header = "Tilt", "Scale", "SIFT, px", "rae, px", "Sigma", "SIFT, s", "rae, s", "Ratio"
    print_table(header, [_row(arguments.side, seed, *view) for seed, view in enumerate(_VIEWS[: arguments.views])])


def _row(side: int, seed: int, tilt: float, degrees: float, scale: float) -> list[str]:
    later, ground = Sensor("optical", date=1, change=0.1), Landscape(seed, parcel=200.0)
    pair = simulate_pair(Sensor("optical"), later, ground, (side, side), pixel=8.0)
    pair = oblique(pair, (side * 3 // 5, side * 4 // 5), tilt, degrees, scale)
    pixels, truth = pair.check_points()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = (
            pair.reference.write(folder / "ortho.tif"),
            pair.template.write(folder / "frame.tif", georeferenced=False),
        )
        peer, peer_seconds = _timed([sys.executable, "-c", _SIFT, *files], folder)
        own, seconds = _timed([*RAE, "register", *files, "--out", "out", "--no-export"], folder)
        errors = ["failed", "refused", ""]
        if peer:
            found = np.array(peer.split(), float)
            found *= np.sign(homography.denominator(found, pixels.mean(axis=0)))
            errors[0] = _median(homography.apply(found, pixels) - truth)
        if own:
            offsets, sigma = pair.errors(registration_of(read_result(folder / "out")))
            errors[1:] = _median(offsets), f"{np.median(sigma):.3f}"
    return [f"{tilt}°", f"{scale:g}", *errors, f"{peer_seconds:.1f}", f"{seconds:.1f}", f"{seconds / peer_seconds:.1f}"]


def _timed(command: list[str | Path], folder: Path) -> tuple[str | None, float]:
    """What it printed, unless it failed, and its seconds."""
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder)
    return None if done.returncode else done.stdout, time.perf_counter() - start


def _median(offsets: np.ndarray) -> str:
    return f"{np.median(np.linalg.norm(offsets, axis=1)):.3f}"
