"""Detector stripes: an offset and a gain for each column. Two images that share them match at zero shift."""

from dataclasses import dataclass

import numpy as np

from rae_core.util.shared_state import ignoring_warnings

_REPEATS = 0.15  # correlation between the profiles of separate rows, beyond chance
_WIDEST = 25.0  # pixels, σ of a Gaussian: broader stripes have no gradient to speak of, and may be ground


def has_stripes(patches: np.ndarray) -> bool:
    """Whether the bends between columns repeat down patches (lattice rows, lattice cols, rows, cols).

    Plain steps would not do: on smooth ground they keep their sign so long that they often agree by chance.
    """
    with ignoring_warnings(RuntimeWarning):  # some patches are empty
        profiles = np.nanmean(_clipped(np.diff(patches, 2, axis=3), (2, 3)), axis=2)
        profiles -= np.nanmedian(profiles, axis=2, keepdims=True)
    return _repeatability(profiles.reshape(len(patches), -1)) > _REPEATS


def column_steps(strip: np.ndarray, level: float) -> np.ndarray:
    """(2, 3, cols − 1): for each half of the rows, the mean step between columns, its slope by value, and the mean
    value less `level`.
    """
    with ignoring_warnings(RuntimeWarning):
        steps, values = _clipped(np.diff(strip, axis=1), 0), (strip[:, 1:] + strip[:, :-1]) / 2 - level
        fits = []
        for step, value in zip(np.array_split(steps, 2), np.array_split(values, 2), strict=True):
            middle = np.nanmean(value, axis=0)
            spread = np.nanvar(value, axis=0)
            # The ridge keeps the gain of a flat column at zero.
            gain = np.nanmean(step * (value - middle), axis=0) / (spread + 0.05 * np.nanmean(spread))
            fits.append((np.nanmean(step, axis=0), gain, middle))
    return np.array(fits)


@dataclass(frozen=True)
class Stripes:
    """Column `first` + n holds value + offset[n] + gain[n]·(value − level)."""

    first: int
    level: float
    offset: np.ndarray
    gain: np.ndarray

    @classmethod
    def from_steps(cls, first: int, level: float, steps: np.ndarray) -> "Stripes":
        """From `column_steps`. Gains are kept only if both halves show the same."""
        from scipy.ndimage import gaussian_filter1d

        mean, gain, middle = np.nan_to_num(steps, posinf=0, neginf=0).mean(axis=0)
        gain = gain * (_repeatability(steps[:, 1]) > _REPEATS)
        profiles = np.cumsum(np.pad([mean - gain * middle, gain], ((0, 0), (1, 0))), axis=1)
        reach = int(4 * _WIDEST) + 1
        trend = np.pad(profiles, ((0, 0), (reach, reach)), "reflect", reflect_type="odd")
        offset, gain = (profiles - gaussian_filter1d(trend, _WIDEST)[:, reach:-reach]).astype(np.float32)
        return cls(first, level, offset, np.clip(gain, -0.5, 0.5))

    def removed(self, pixels: np.ndarray, cols: slice) -> np.ndarray:
        """`pixels` are those of the columns `cols`."""
        n = np.arange(cols.start, cols.stop) - self.first
        known = (n >= 0) & (n < len(self.offset))
        offset, gain = (np.where(known, each.take(n, mode="clip"), np.float32(0)) for each in (self.offset, self.gain))
        return pixels - (offset + gain * (pixels - self.level)) / (1 + gain)


def _clipped(steps: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Within three mean deviations of their mean, so that edges on the ground count little."""
    middle = np.nanmean(steps, axis, keepdims=True)
    reach = 3 * np.nanmean(np.abs(steps - middle), axis, keepdims=True)
    return np.clip(steps, middle - reach, middle + reach)


def _repeatability(profiles: np.ndarray) -> float:
    """The mean correlation between the signs of profiles (n, cols), less three standard errors."""
    signs = np.sign(np.nan_to_num(profiles))
    agreeing, compared = ((np.sum(each, axis=0) ** 2 - np.sum(each**2, axis=0)).sum() for each in (signs, abs(signs)))
    if compared <= 50:
        return 0.0
    persistence = max(np.sum(signs[:, 1:] * signs[:, :-1]) / np.sum(signs**2), 0) ** 2
    independent = compared / 2 * (1 - persistence) / (1 + persistence)
    return float(np.sin(np.pi / 2 * max(agreeing / compared - 3 / np.sqrt(independent + 1e-9), -1)))
