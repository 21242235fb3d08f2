"""Choosing the bands to match, from a few patches of a few of them."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rae_core.geometry.grid import Window
from rae_core.imaging.upsampling import upsampling_factor
from rae_core.raster.band_mean import BandMean
from rae_core.raster.read import Band
from rae_core.stages.relief.constants import RELIEF
from rae_core.stages.relief.samples import large_patches


@dataclass(frozen=True)
class BandChoice:
    """`band` reads the mean of the bands `numbers`, best first. `others` are good too, but show other things."""

    band: Band
    numbers: tuple[int, ...]
    others: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class _Sample:
    band: Band
    patches: np.ndarray  # (n, side, side)

    def steps(self, lag: int) -> np.ndarray:
        """(n, many), along both axes."""
        patches = self.patches.astype(float)
        steps = (patches[:, lag:] - patches[:, :-lag], patches[:, :, lag:] - patches[:, :, :-lag])
        return np.hstack([each.reshape(len(patches), -1) for each in steps])

    @cached_property
    def quality(self) -> float:
        """Fine detail over noise and clutter: (V₂ − V₁) / (V₁ + V₁₆ / 5), from the squared mean steps at each lag.

        White noise cancels in the numerator. A soft band has little there beside its broad contrast.
        """
        fine, near, far = (np.nanmean(np.abs(self.steps(lag)), axis=1) ** 2 for lag in (1, 2, 16))
        valid = np.isfinite(self.patches).mean()
        return max(float(np.nan_to_num(np.nanmedian((near - fine) / (fine + far / 5)))), 0.0) * math.sqrt(valid)

    @cached_property
    def levels(self) -> int:
        return len(np.unique(self.patches[:, ::2, ::2]))

    @cached_property
    def pixel(self) -> float:
        """Its true pixel size, in the file's."""
        return math.sqrt(math.prod(upsampling_factor(self.patches)))

    @cached_property
    def detail(self) -> np.ndarray:
        return np.nan_to_num(self.steps(2))

    def likeness(self, other: "_Sample") -> float:
        """The median correlation of their steps; zero if they cannot be averaged."""
        dataset, numbers = self.band.dataset, (self.band.index, other.band.index)
        if len({(dataset.dtypes[n - 1], dataset.scales[n - 1], dataset.offsets[n - 1]) for n in numbers}) > 1:
            return 0.0
        own, theirs = self.detail, other.detail
        return float(np.nanmedian((own * theirs).sum(1) / np.sqrt((own**2).sum(1) * (theirs**2).sum(1))))


def choose_bands(bands: list[Band], window: Window, most: int, radar: bool) -> BandChoice:
    """The best band at the finest true resolution, averaged with up to `most` − 1 that are like it.

    The polarisations of `radar` are averaged though they are less alike, because each has its own speckle.
    """
    bands = [bands[n] for n in np.unique(np.linspace(0, len(bands) - 1, RELIEF.most_candidates).round().astype(int))]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # some patches are empty
        ranked = (_ranked(bands, window, 3) or _ranked(bands, window, 8)) if len(bands) > 1 else []
        if not ranked:
            return BandChoice(bands[0], (bands[0].index,))
        alike = RELIEF.alike_polarisations if radar else RELIEF.alike_bands
        chosen = [each for each in ranked if each is ranked[0] or each.likeness(ranked[0]) > alike]
        others = tuple(sorted(each.band.index for each in ranked if each not in chosen))
    chosen = chosen[:most]
    weights = [1 / float(np.abs(each.detail).mean()) for each in chosen]
    band = BandMean([each.band for each in chosen], weights) if len(chosen) > 1 else chosen[0].band
    return BandChoice(band, tuple(each.band.index for each in chosen), others)


def _ranked(bands: list[Band], window: Window, count: int) -> list[_Sample]:
    """The good bands, best first."""
    samples = [_Sample(band, np.concatenate(large_patches(band, window, count))) for band in bands]
    levels = max(each.levels for each in samples)
    # Classes and flags that no name gave away have few values.
    samples = [each for each in samples if each.quality > 0 and each.levels > min(RELIEF.most_classes, levels / 4)]
    if not samples:
        return []
    merit = {each: each.quality / each.pixel**2 for each in samples}
    samples.sort(key=lambda each: -merit[each])
    best = samples[0]
    return [each for each in samples if merit[each] > RELIEF.good * merit[best] and each.pixel < 1.2 * best.pixel]
