"""Line jitter: one shift for each row of the template, as a rolling push-broom sensor causes."""

import numpy as np
from scipy import fft

from rae_core.fitting.field.constants import FIELD
from rae_core.matching.measurements import solved
from rae_core.model.circular_error import per_axis


def fit_lines(strips: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shifts (rows, 2), from normal equations (5, rows, strips) for them; zero unless jitter is evident.

    The variance (rows,) per axis is that of their error, or of the jitter that is suspected and not followed.
    """
    running = np.cumsum((strips[0] + strips[2]).sum(axis=0))
    middle = int(np.argmin(np.abs(running - running[-1] / 2))) + 1

    def spectra(part: slice) -> np.ndarray:
        equations = strips[..., part].sum(axis=2)
        equations[:3:2] += 0.02 * equations[:3:2].mean(axis=1, keepdims=True)
        return fft.dct(solved(equations), norm="ortho")

    parts = map(spectra, (slice(middle), slice(middle, None), slice(None)))
    shifts, variances = zip(*map(_wiener_filtered, *parts), strict=True)
    weight = _running_mean((strips[0] + strips[2]).sum(axis=1), 5)
    # Below this weight a row's own shift cannot be measured, so the jitter's variance goes into sigma.
    unmeasured = 1 / (1 + (weight / (FIELD.faint_row * weight.mean() + 1e-12)) ** 2)
    amplitude = np.average(np.square(shifts), axis=1, weights=1.001 - unmeasured)
    return np.column_stack(shifts), per_axis(np.array(variances)) + per_axis(amplitude) * unmeasured


def _wiener_filtered(left: np.ndarray, right: np.ndarray, both: np.ndarray) -> tuple[np.ndarray, float]:
    """Jitter is the same in the left and the right half of a row. Their difference gives the noise's spectrum."""
    apart = (left - right) ** 2 / 4
    power = _running_mean(both**2, FIELD.line_windows[0])
    noise = _running_mean(apart, FIELD.line_windows[1]) + 1e-12
    period = 2 * len(both) / np.maximum(np.arange(len(both)), 1e-9)
    band = (FIELD.line_periods[0] < period) & (period < FIELD.line_periods[1])
    gain = band * np.clip(power / noise - FIELD.line_margin, 0, 1) * (1 - noise / np.maximum(power, noise))
    needed = max(
        FIELD.line_agreement * gain @ apart,
        FIELD.line_significance * np.median(noise[band]),
        len(both) * FIELD.least_motion**2,
    )
    if (shared := gain @ (left * right)) <= needed:
        return np.zeros(len(both)), max(shared - gain @ apart, 0) / len(both)
    missed = band * (1 - gain) ** 2 * np.maximum(power - 2 * noise, 0)
    return fft.idct(gain * both, norm="ortho"), float(np.mean(gain * noise + missed))


def _running_mean(values: np.ndarray, count: int) -> np.ndarray:
    taps = np.hanning(count + 2)[1:-1]
    return np.convolve(np.pad(values, count // 2, "reflect"), taps / taps.sum(), "valid")
