"""The cases of each suite, from the folder of the data."""

import tomllib
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from rasterio import Affine

from benchmarks.calibration import MODELS
from benchmarks.real.bends import bent_pair
from benchmarks.real.cases import Case, Inputs, read_grey, write_band
from benchmarks.truth import Pair, pairs_in
from rae_core.experiments.simulation.deformation import FAMILIES

CHIP_KINDS = {"reference_kind": "optical", "template_kind": "sar"}
CHIPS_PER_SHEET = 10
_CHIP, _CHIP_PITCH, _RADAR_ROW = 256, 264, 260  # pixels of a sheet
_CHIP_MARGIN, _CHIP_ERROR = 16, 30  # pixels cut from each side of the radar, and by which it is misplaced at most
_CHIP_GRID = Affine(10, 0, 500_000, 0, -10, 5_000_000)
_CHIP_TOLERANCE, _PICTURE_TOLERANCE = 8.0, 5.0  # pixels: the published alignments are no better


def _truth(folder: Path) -> list[Case]:
    return [
        Case("truth", f"{pair.name} {model}", partial(_measured_pair, pair), {"model": model})
        for pair in pairs_in(folder / "truth")
        for model in MODELS
    ]


def _measured_pair(pair: Pair, _: Path) -> Inputs:
    return Inputs(pair.images, pair.truth, pair.source.get("assumed_truth_sigma", 0.0))


def _bent(folder: Path) -> list[Case]:
    cases = []
    for name, site in tomllib.loads(Path(__file__).with_name("sites.toml").read_text()).items():
        if not (folder / "sites" / site["reference"][0]).exists():
            continue
        kinds = {f"{role}_kind": site[role][2] for role in ("reference", "template")}
        for family in (None, *FAMILIES) if site.get("bent") else (None,):
            write = partial(bent_pair, folder / "sites", site, family)
            for model in MODELS:
                cases.append(Case("bent", f"{name} {family or 'rigid'} {model}", write, kinds | {"model": model}))
    return cases


def picture_folders(folder: Path) -> list[Path]:
    return [path.parent for path in sorted(folder.glob("landmarks/*/landmarks.csv"))]


def _pictures(folder: Path) -> list[Case]:
    return [
        Case("pictures", each.name, partial(_picture_pair, each), tolerance=_PICTURE_TOLERANCE)
        for each in picture_folders(folder)
    ]


def _picture_pair(folder: Path, _: Path) -> Inputs:
    """The truth is the affine through the landmarks, since each is off by pixels."""
    landmarks = np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1) + 0.5
    design = np.column_stack([landmarks[:, 2:], np.ones(len(landmarks))])
    fitted = design @ np.linalg.lstsq(design, landmarks[:, :2])[0]
    files = [next(folder.glob(f"{name}.*")) for name in ("ref", "tmpl")]
    return Inputs(files, np.hstack([landmarks[:, 2:], fitted]), truth_sigma=1.0)


def _unrelated_pictures(reference: Path, other: Path, scratch: Path) -> Inputs:
    return Inputs([next(reference.glob("ref.*")), next(other.glob("tmpl.*"))])


def _chips(folder: Path) -> list[Case]:
    return [
        Case("chips", f"{sheet.stem} {n}", partial(chip_pair, (sheet, n), (sheet, n)), CHIP_KINDS, _CHIP_TOLERANCE)
        for sheet in sorted(folder.glob("chips/*.png"))
        for n in range(CHIPS_PER_SHEET)
    ]


def chips_of(sheet: Path, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The optical and the radar chip of one pair of a sheet."""
    column = read_grey(sheet)[:, number * _CHIP_PITCH :][:, :_CHIP]
    return column[:_CHIP], column[_RADAR_ROW:][:_CHIP]


def chip_pair(optical: tuple[Path, int], radar: tuple[Path, int], scratch: Path) -> Inputs:
    """Each chip is given by its sheet and its place on that."""
    reference = chips_of(*optical)[0]
    inner = slice(_CHIP_MARGIN, _CHIP - _CHIP_MARGIN)
    template = chips_of(*radar)[1][inner, inner]
    random = np.random.default_rng([zlib.crc32(radar[0].name.encode()), radar[1]])
    claimed = _CHIP_GRID * Affine.translation(*_CHIP_MARGIN + random.uniform(-_CHIP_ERROR, _CHIP_ERROR, 2))
    files = [
        write_band(scratch / "optical.tif", reference, _CHIP_GRID),
        write_band(scratch / "radar.tif", template, claimed),
    ]
    centre = _CHIP / 2 - np.array([[_CHIP_MARGIN, _CHIP_MARGIN, 0, 0]])
    return Inputs(files, centre if optical == radar else None, truth_sigma=1.0)


def _unrelated(folder: Path) -> list[Case]:
    """Neighbouring pictures may be crops of one scene, so each meets one from the other half of the list."""
    sheets, pictures = sorted(folder.glob("chips/*.png")), picture_folders(folder)
    chips = [
        Case("unrelated", f"{sheet.stem} {n}", partial(chip_pair, (sheets[k - 1], n), (sheet, n)), CHIP_KINDS)
        for k, sheet in enumerate(sheets[: len(sheets) * (len(sheets) > 1)])
        for n in range(CHIPS_PER_SHEET)
    ]
    others = pictures[len(pictures) // 2 :] + pictures[: len(pictures) // 2]
    return chips + [
        Case("unrelated", own.name, partial(_unrelated_pictures, own, other))
        for own, other in zip(pictures, others, strict=True)
        if own != other
    ]


def _series(folder: Path) -> list[Case]:
    return [Case("series", each.name, partial(_scenes_in, each)) for each in sorted(folder.glob("stacks/*/"))]


def _scenes_in(folder: Path, _: Path) -> Inputs:
    return Inputs(sorted(folder.glob("*.tif")))


SUITES: dict[str, Callable[[Path], list[Case]]] = {
    "truth": _truth,
    "bent": _bent,
    "pictures": _pictures,
    "chips": _chips,
    "unrelated": _unrelated,
    "series": _series,
}
