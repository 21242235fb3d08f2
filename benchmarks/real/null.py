"""How often the searches of stage 3 pass real images of unrelated places, against the rate that they assume.

FOLDER is that of the benchmark `real`. Its radar and optical chips, and the middles of its pictures, many of them
street grids, are paired at random across sheets and sets.
"""

import argparse
import functools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.common import in_processes, print_table
from benchmarks.real.cases import read_grey
from benchmarks.real.suites import CHIPS_PER_SHEET, chips_of, picture_folders
from rae_core.geometry import affine
from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, SearchLimits
from rae_core.imaging.image import WorkingImage
from rae_core.model.pair import Pair
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import GATE
from rae_core.stages.coarse.problem import Problem, Stated
from rae_core.stages.coarse.searches import searches_for

_SIDE = 256  # pixels
_ZONES = {
    "usual": SearchLimits(100.0, 2.0, 3.0),
    "narrow": SearchLimits(20.0, 1.0, 1.0),
    "wide": SearchLimits(_SIDE, ANY_ROTATION, ANY_SCALE),
}
_RATES = (0.5, 0.1, 0.01, 0.001, 0.0001, GATE.false_alarms)


@dataclass(frozen=True)
class Pairing:
    """The `number`-th random pairing. In the wide `zone` it gets every search, as pictures do; else the vote alone."""

    folder: Path
    number: int
    zone: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=os.environ.get("RAE_TEST_DATA"), help="of the data")
    for zone, count in zip(_ZONES, (2000, 1000, 40), strict=True):
        parser.add_argument(f"--{zone}", type=int, default=count, help=f"pairings in the {zone} zone")


def run(arguments: argparse.Namespace) -> None:
    if not arguments.folder or not _images(arguments.folder.absolute()):
        print("No image was found. Give a folder that is laid out as `benchmarks/real` describes.\n")
        return
    rows = []
    for zone in _ZONES:
        pairings = [Pairing(arguments.folder.absolute(), n, zone) for n in range(getattr(arguments, zone))]
        scores, alarms = np.reshape(in_processes(highest_score, pairings), (-1, 2)).T
        rows.append([zone, len(pairings), f"{scores.max(initial=0):.2f}", *(np.sum(alarms < rate) for rate in _RATES)])
    print("The pairings whose best score chance should give to less than each share of them. The last is the limit.\n")
    print_table(["zone", "pairings", "highest score", *map(str, _RATES)], rows)


def highest_score(pairing: Pairing) -> tuple[float, float]:
    """That of the most significant proposal, and the false alarms that it is taken to stand for."""
    images, random = _images(pairing.folder), np.random.default_rng(pairing.number)
    place, reference = images[random.integers(len(images))]
    others = [image for other, image in images if other != place]
    limits = _ZONES[pairing.zone]
    settings = CoarseSettings(max_rotation=limits.rotation, max_scale=limits.scale)
    pair = Pair(reference, others[random.integers(len(others))], holds_levels=True)
    problem = Problem(pair, Stated(), affine.IDENTITY, min(limits.shift, _ZONES["usual"].shift), limits, settings)
    best = None
    for search in searches_for(problem)[: None if limits.mirror else 1]:
        for proposal in search.propose(problem, best):
            best = proposal if best is None or proposal.false_alarms < best.false_alarms else best
    return (best.score, best.false_alarms) if best else (0.0, 1.0)


@functools.cache
def _images(folder: Path) -> list[tuple[str, WorkingImage]]:
    """Each with the name of its sheet or set, within which two may show the same ground."""
    images = []
    for sheet in sorted(folder.glob("chips/*.png")):
        for number in range(CHIPS_PER_SHEET):
            optical, radar = chips_of(sheet, number)
            images += [(sheet.stem, WorkingImage.of(optical, "optical")), (sheet.stem, WorkingImage.of(radar, "sar"))]
    for each in picture_folders(folder):
        pixels = read_grey(next(each.glob("ref.*")))
        top, left = np.maximum(np.array(pixels.shape) - _SIDE, 0) // 2
        middle = pixels[top : top + _SIDE, left : left + _SIDE]
        images.append((each.name.rpartition("_")[0], WorkingImage.of(middle, "optical")))
    return images
