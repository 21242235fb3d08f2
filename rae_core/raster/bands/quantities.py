"""Whether a band holds measurements, codes or angles, which decides how it may be interpolated."""

import math
import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal, NamedTuple

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from rae_core.raster.bands.hints import words_of
from rae_core.raster.bands.meanings import Meaning
from rae_core.raster.bands.quality import band_name

_CODE_WORDS = re.compile(
    r"\b(qa\d*|bqa|qc|quality|pixelqa|scl|[cf]?mask|datamask|cloudmask|msk|udm\d?|flags?|class(es|ification|ified)?"
    r"|land ?(cover|use)|lulc|nlcd|cdl|worldcover|labels?|ids?|segment(s|ation)?|clusters?|zones?|categor(y|ies))\b"
)
_QUALITY_FILE = re.compile(r"\b(b?qa( pixel| radsat| aerosol)?|qa60|scl|fmask|udm2?( clip)?)( \d0m)?$")
_ANGLE_WORDS = re.compile(r"^(?!.*\bunw).*\b(aspect|azimuth|[sv]aa|direction|heading|bearing|orientation|phase|hue)\b")
_FLAG_TAGS = {"flag_values", "flag_masks", "flag_meanings"}  # CF's
_FEW_LEVELS = 24  # distinct values that are codes however they lie
_MOST_CLASSES = 100  # a picture of bytes has more levels
_WIDEST_BLOCK = 16  # pixels, of an enlarged image
_PATCHY, _FLAT = 0.25, 0.7  # shares of pixels that equal their neighbour
_NEAR_AN_END = 0.02  # of a cycle


class Cycle(NamedTuple):
    """The values of an angle run from `start` over one `period`."""

    start: float
    period: float

    def holds(self, low: float, high: float) -> bool:
        """Whether a range lies within it, but for rounding and a flag such as aspect's -1."""
        slack = _NEAR_AN_END * self.period
        return self.start - slack <= low and high <= self.start + self.period + slack

    def is_spanned_by(self, low: float, high: float) -> bool:
        return self.holds(low, high) and high - low > (1 - 2 * _NEAR_AN_END) * self.period


_DEGREES = [Cycle(0, 360), Cycle(-180, 360)]
_RADIANS = [Cycle(0, math.tau), Cycle(-math.pi, math.tau)]
_HALF_TURNS = [Cycle(start / 2, period / 2) for start, period in _DEGREES + _RADIANS]  # of lines, which have no sense


@dataclass(frozen=True)
class Quantity:
    """What a band holds, on what `evidence`. Angles have a `cycle`, in stored values."""

    kind: Literal["measurements", "codes", "angles"]
    evidence: str
    doubtful: bool = False
    cycle: Cycle | None = None


_MEASUREMENTS = Quantity("measurements", "nothing suggests classes or angles")


def judge_quantity(dataset: DatasetReader, band: int, meaning: Meaning, file: str, patches: np.ndarray) -> Quantity:
    """From the band's tags, the name of its `file`, and `patches` (n, rows, cols) with NaN for invalid pixels."""
    file = words_of(PurePath(file).stem) if dataset.count == 1 else ""
    if declares_codes(dataset, band, patches):
        return Quantity("codes", "its name, palette or tags say so")
    if _is_whole(patches) and _QUALITY_FILE.search(file):
        return Quantity("codes", "its file is named like a quality band")
    by_values = _as_codes(patches, named=bool(_CODE_WORDS.search(file))) if _is_whole(patches) else None
    if by_values and by_values.kind == "codes":
        return by_values
    name = words_of(meaning.name or band_name(dataset, band))
    return _as_angles(patches, meaning, name, file) or by_values or _MEASUREMENTS


def declares_codes(dataset: DatasetReader, band: int, patches: np.ndarray) -> bool:
    """Whether it has whole values, and the name, the palette or the tags of codes."""
    tags = dataset.tags(band) | (dataset.tags() if dataset.count == 1 else {})
    return _is_whole(patches) and bool(
        _has_palette(dataset, band)
        or _FLAG_TAGS & tags.keys()
        or tags.get("LAYER_TYPE") == "thematic"
        or _CODE_WORDS.search(words_of(band_name(dataset, band)))
    )


def _has_palette(dataset: DatasetReader, band: int) -> bool:
    """Other than the ramp of greys that some programs give any picture."""
    colours = dataset.colormap(band) if dataset.colorinterp[band - 1] == ColorInterp.palette else {}
    return any(colour[:3] != (value,) * 3 for value, colour in colours.items())


def _is_whole(patches: np.ndarray) -> bool:
    return not np.any(patches[np.isfinite(patches)] % 1)


def _as_codes(patches: np.ndarray, named: bool) -> Quantity | None:
    """Codes lie in flat areas with jumps between them. A measurement that is flat moves on by one level at a time."""
    levels, counts = np.unique(patches[np.isfinite(patches)], return_counts=True)
    if len(levels) <= _FEW_LEVELS:
        return Quantity("codes", "it has only a few whole values")
    may_be_classes = len(levels) <= _MOST_CLASSES
    if may_be_classes and _has_holes(levels, counts):
        return Quantity("codes", f"its {len(levels)} whole values come in groups, as the numbers of classes do")
    if np.sum(patches[..., 1:] == patches[..., :-1]) <= _PATCHY * counts.sum():
        return None
    ranks = np.where(np.isfinite(patches), np.searchsorted(levels, patches), np.nan)
    ranks[np.isin(patches, (0, levels[counts.argmax()]))] = np.nan  # a background is flat in a measurement too
    steps = _steps(ranks)
    flat, jumps = np.mean(steps == 0) if len(steps) else 0.0, steps[steps > 0]
    if named and flat > _PATCHY:
        return Quantity("codes", "its file is named like a map of classes, and it has flat areas")
    if flat <= _PATCHY or (len(jumps) and np.median(jumps) <= 1) or _is_enlarged(patches):
        return None
    # Among classes, neighbours that differ are hardly more alike than any two pixels.
    if flat > _FLAT or (may_be_classes and np.median(jumps) > 0.75 * np.nanmedian(np.abs(ranks - np.nanmedian(ranks)))):
        return Quantity("codes", "its whole values lie in flat areas with jumps between them")
    if may_be_classes and flat > 1.5 * np.mean(steps == 1):
        return Quantity("measurements", "they vary gradually, though with flat areas as classes have", doubtful=True)
    return None


def _steps(patches: np.ndarray) -> np.ndarray:
    """The sizes of the differences between valid neighbours, along both axes."""
    steps = np.abs(np.concatenate([np.diff(patches, axis=axis).ravel() for axis in (1, 2)]))
    return steps[np.isfinite(steps)]


def _has_holes(levels: np.ndarray, counts: np.ndarray) -> bool:
    """Whether common values are spaced like 11, 12, 21, 22, 23, 31. A stretch changes its spacing only slowly."""
    is_common = counts > 0.05 * counts.mean()
    gaps = np.where(is_common[1:] & is_common[:-1], np.diff(levels), np.nan)
    return bool(np.sum(gaps[1:-1] >= 4 * np.maximum(gaps[:-2], gaps[2:])) >= 2)


def _is_enlarged(patches: np.ndarray) -> bool:
    """Whether each pixel was repeated as a small block, so that the runs of equal values have one length."""
    lines, cols = np.nonzero(np.abs(np.diff(patches.reshape(-1, patches.shape[-1]))) > 0)
    runs = np.diff(cols)[np.diff(lines) == 0]
    usual = np.median(runs) if len(runs) else 0
    return bool(2 <= usual <= _WIDEST_BLOCK and np.mean(np.abs(runs - usual) <= usual / 4) > 0.7)


def _as_angles(patches: np.ndarray, meaning: Meaning, name: str, file: str) -> Quantity | None:
    """By its `name`, or by values that jump from one end of their range to the other."""
    if not np.isfinite(patches).any() or meaning.scale <= 0:
        return None
    ends = np.array([np.nanmin(patches), np.nanmax(patches)])
    low, high = (ends * meaning.scale + meaning.offset).tolist()
    named = bool(_ANGLE_WORDS.search(name))

    def angles(cycle: Cycle, evidence: str) -> Quantity:
        stored = Cycle((cycle.start - meaning.offset) / meaning.scale, cycle.period / meaning.scale)
        return Quantity("angles", evidence, cycle=stored)

    spanned = [each for each in _DEGREES + _RADIANS + _HALF_TURNS if each.is_spanned_by(low, high)]
    if spanned and _wraps(patches, *ends):
        return angles(spanned[0], f"its values wrap around every {spanned[0].period:.4g}")
    if (named or _ANGLE_WORDS.search(file)) and _wraps(patches, *ends):  # such as a phase that is stored as bytes
        cycle = Cycle(ends[0], ends[1] - ends[0] + _is_whole(patches))
        return Quantity("angles", "it is named so, and its values wrap around", cycle=cycle)
    unit = (meaning.unit or "").lower()
    cycles = _DEGREES if unit.startswith(("deg", "°")) else _RADIANS if unit.startswith("rad") else _RADIANS + _DEGREES
    holding = [each for each in cycles if each.holds(low, high)]
    if holding and (named or (holding[0] in spanned and _ANGLE_WORDS.search(file))):
        return angles(holding[0], "it is named so")
    return None


def _wraps(patches: np.ndarray, low: float, high: float) -> bool:
    """Whether steps across nearly the whole range rival those across half of it. A measurement has far fewer."""
    inner = np.where((patches > low) & (patches < high), patches, np.nan)  # the extremes may be fill or saturation
    steps = _steps(inner)
    halves, wholes = (np.sum(np.abs(steps - share * (high - low)) < 0.1 * (high - low)) for share in (0.5, 0.9))
    return bool(wholes >= 10 and wholes > 0.5 * halves)
