"""Line jitter: one shift for each row of the template, as a rolling push-broom sensor causes."""

import numpy as np
from scipy import fft

from rae_core.stages.field.constants import FIELD


def fit_lines(strips: np.ndarray) -> np.ndarray:
    """Shifts (rows, 2), from normal equations (5, rows, strips) for them; zero unless jitter is evident."""
    return np.column_stack([_wiener_filtered(strips[2 * axis], strips[3 + axis]) for axis in (0, 1)])


def _wiener_filtered(weight: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """Jitter is the same in the left and the right half of a row. Their difference gives the noise's spectrum."""
    running = np.cumsum(weight.sum(axis=0))
    middle = max(int(np.searchsorted(running, running[-1] / 2)), 1)

    def spectrum(part: slice) -> np.ndarray:
        total = weight[:, part].sum(axis=1)
        return fft.dct(pull[:, part].sum(axis=1) / (total + 0.02 * total.mean() + 1e-12), norm="ortho")

    left, right, both = map(spectrum, (slice(middle), slice(middle, None), slice(None)))
    apart = (left - right) ** 2 / 4
    power, noise = _running_mean(both**2, 5), _running_mean(apart, 61) + 1e-12
    period = 2 * len(both) / np.maximum(np.arange(len(both)), 1e-9)
    band = (FIELD.line_periods[0] < period) & (period < FIELD.line_periods[1])
    gain = band * np.clip(power / noise - FIELD.line_margin, 0, 1) * (1 - noise / np.maximum(power, noise))
    needed = max(
        FIELD.line_agreement * gain @ apart,
        FIELD.line_significance * np.median(noise[band]),
        len(both) * FIELD.least_motion**2,
    )
    return fft.idct(gain * both, norm="ortho") if gain @ (left * right) > needed else np.zeros(len(both))


def _running_mean(values: np.ndarray, count: int) -> np.ndarray:
    taps = np.hanning(count + 2)[1:-1]
    return np.convolve(np.pad(values, count // 2, "reflect"), taps / taps.sum(), "valid")
