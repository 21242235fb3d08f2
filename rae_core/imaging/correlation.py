"""Cross-correlation by FFT, and the peak of a surface of scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rae_core.geometry.grid import Shape, Window
from rae_core.util.robust import MAD_TO_SIGMA, quantile

Whitening = Callable[[np.ndarray], np.ndarray]  # of a cross spectrum (rows, cols), which it may overwrite


def correlate(first: np.ndarray, second: np.ndarray, lags: Window, whitening: Whitening | None = None) -> np.ndarray:
    """(rows, cols) over the `lags`: the real part of Σ first[x + lag] · second[x]*, with zeros beyond the edges.

    The images are (rows, cols) or (channels, rows, cols), both real or both complex, and may differ in size.
    """
    shape = _period(first.shape[-2:], second.shape[-2:], lags)
    is_complex = np.iscomplexobj(first)
    spectrum = _spectrum(first, shape)
    spectrum *= np.conjugate(_spectrum(second, shape))
    if spectrum.ndim == 3:
        spectrum = spectrum.sum(axis=0)
    if whitening:
        spectrum = whitening(spectrum)
    if is_complex:  # the real part has the spectrum (S(k) + S(−k)*) / 2, of which a half suffices
        opposite = spectrum.take(-np.arange(shape[1] // 2 + 1), 1).take(-np.arange(shape[0]), 0)
        spectrum = (spectrum[:, : opposite.shape[1]] + opposite.conj()) / 2
    products = fft.irfft2(spectrum, shape, overwrite_x=True)
    rows, cols = (np.arange(axis.start, axis.stop) for axis in lags)
    return products.take(rows, 0, mode="wrap").take(cols, 1, mode="wrap")


def lags_within(reach: int) -> Window:
    """From −`reach` to `reach` along both axes."""
    return slice(-reach, reach + 1), slice(-reach, reach + 1)


def _period(first: tuple[int, ...], second: tuple[int, ...], lags: Window) -> Shape:
    """The least fast size at which none of the lags wraps around."""
    rows, cols = (
        fft.next_fast_len(max(own - axis.start, other + axis.stop - 1, own, other), real=True)
        for own, other, axis in zip(first, second, lags, strict=True)
    )
    return rows, cols


def _spectrum(values: np.ndarray, shape: Shape) -> np.ndarray:
    """Padded to `shape`. The first transform skips the padding of the other axis."""
    if np.iscomplexobj(values):
        return fft.fft(fft.fft(values, shape[0], -2), shape[1], overwrite_x=True)
    return fft.fft(fft.rfft(values, shape[1]), shape[0], -2, overwrite_x=True)


def chance_of(scores: np.ndarray) -> tuple[float, float]:
    """The median and the NMAD of scores of which nearly all are chance. They turn any score into a z-score."""
    level = quantile(scores, 0.5)
    return level, MAD_TO_SIGMA * quantile(np.abs(scores - level), 0.5)


@dataclass(frozen=True)
class Peak:
    """The highest `score` of a surface, its (col, row) `index` to a fraction, and the highest score of a `rival`."""

    index: np.ndarray
    score: float
    rival: float


def peak_of(scores: np.ndarray, same_peak: float = 0.0) -> Peak:
    """Of a surface (rows, cols). A rival lies more than `same_peak` places from the peak."""
    row, col = np.unravel_index(np.argmax(scores), scores.shape)
    index = np.array([col + _vertex(scores[row], int(col)), row + _vertex(scores[:, col], int(row))])
    down, across = np.ogrid[: scores.shape[0], : scores.shape[1]]
    apart = (down - row) ** 2 + (across - col) ** 2 > same_peak**2
    return Peak(index, float(scores[row, col]), float(scores.max(where=apart, initial=scores.min())))


def _vertex(line: np.ndarray, at: int) -> float:
    """The offset of the top of a parabola through three values; zero at an end of the line."""
    if not 0 < at < len(line) - 1:
        return 0.0
    before, top, after = line[at - 1 : at + 2].tolist()
    return (after - before) / max(2 * (2 * top - before - after), 1e-9)
