"""Choosing the bands to match, from a few patches of a few of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rae_core.geometry.grid import Window
from rae_core.imaging.upsampling import upsampling_factor
from rae_core.raster.read.band_mean import BandMean
from rae_core.raster.read.pixels import Band
from rae_core.stages.relief.constants import RELIEF
from rae_core.stages.relief.offsets import distance_between, edge_spectra
from rae_core.stages.relief.record import Reading
from rae_core.stages.relief.samples import large_patches
from rae_core.util.shared_state import ignoring_warnings


@dataclass(frozen=True)
class BandChoice:
    """`band` reads the mean of the bands `numbers`, best first. `others` are good too, but show other things.

    `apart` has the number of each band that lies off the best one, and its distance in pixels.
    """

    band: Band
    numbers: tuple[int, ...]
    others: tuple[int, ...] = ()
    apart: tuple[tuple[int, float], ...] = ()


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

    @cached_property
    def edges(self) -> np.ndarray:
        return edge_spectra(self.patches)

    def lies_off(self, other: "_Sample") -> float:
        """The pixels between them, or zero if that is too little to matter at their true resolution."""
        distance = distance_between(self.edges, other.edges)
        matters = distance > RELIEF.apart and distance > RELIEF.apart * max(self.pixel, other.pixel)
        return round(distance, 2) if matters else 0.0

    def likeness(self, other: "_Sample") -> float:
        """The median correlation of their steps; zero if they cannot be averaged."""
        dataset, numbers = self.band.dataset, (self.band.index, other.band.index)
        if len({(dataset.dtypes[n - 1], dataset.scales[n - 1], dataset.offsets[n - 1]) for n in numbers}) > 1:
            return 0.0
        own, theirs = self.detail, other.detail
        return float(np.nanmedian((own * theirs).sum(1) / np.sqrt((own**2).sum(1) * (theirs**2).sum(1))))


def choose_bands(open_band: Callable[[int], Band], reading: Reading, window: Window, radar: bool) -> BandChoice:
    """Of `reading.bands`, the best at the finest true resolution, averaged with those that are like it and lie on it.

    `open_band` gives a band by its number. The polarisations of `radar` are averaged though they are less alike,
    because each has its own speckle.
    """
    bands = [open_band(number) for number in _spread(reading.bands, RELIEF.most_candidates)]
    if len(bands) == 1 and not reading.compared:
        return BandChoice(bands[0], (bands[0].index,))
    with ignoring_warnings(RuntimeWarning):  # some patches are empty
        for count in (3, 8):
            samples = [_sample(band, window, count) for band in bands]
            ranked = _ranked(samples) if len(bands) > 1 else samples
            if ranked:
                break
        else:
            return BandChoice(bands[0], (bands[0].index,))
        best = ranked[0]
        if len(bands) > 1:
            compared = [each for each in samples if each is not best]
        else:
            numbers = [
                number for number in _spread(reading.compared, RELIEF.most_compared) if number != best.band.index
            ]
            compared = [_sample(open_band(number), window, count) for number in numbers]
        apart = {each.band.index: pixels for each in compared if (pixels := each.lies_off(best))}
        alike = RELIEF.alike_polarisations if radar else RELIEF.alike_bands
        chosen = [best, *(each for each in ranked[1:] if each.band.index not in apart and each.likeness(best) > alike)]
        others = tuple(sorted(each.band.index for each in ranked if each not in chosen))
    chosen = chosen[: reading.most]
    band = best.band
    if len(chosen) > 1:
        band = BandMean([each.band for each in chosen], [1 / float(np.abs(each.detail).mean()) for each in chosen])
    return BandChoice(band, tuple(each.band.index for each in chosen), others, tuple(apart.items()))


def _spread(numbers: Sequence[int], most: int) -> list[int]:
    return [numbers[n] for n in np.unique(np.linspace(0, len(numbers) - 1, most).round().astype(int))]


def _sample(band: Band, window: Window, count: int) -> _Sample:
    return _Sample(band, np.concatenate(large_patches(band, window, count)))


def _ranked(samples: list[_Sample]) -> list[_Sample]:
    """The good bands, best first."""
    levels = max(each.levels for each in samples)
    # Classes and flags that no name gave away have few values.
    samples = [each for each in samples if each.quality > 0 and each.levels > min(RELIEF.most_classes, levels / 4)]
    if not samples:
        return []
    merit = {each: each.quality / each.pixel**2 for each in samples}
    samples.sort(key=lambda each: -merit[each])
    best = samples[0]
    return [each for each in samples if merit[each] > RELIEF.good * merit[best] and each.pixel < 1.2 * best.pixel]
