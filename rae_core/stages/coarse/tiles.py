"""The correlation of each tile of a vote with the reference, at every lag, by FFT."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rae_core.imaging.image import read_window
from rae_core.imaging.sliding import zero_filled
from rae_core.stages.coarse.constants import COARSE

_BLOCK = 2  # pixels a side, in which the energy of an overlap is summed. With 4, chance scored 7 % higher on chips


def tile_surfaces(
    reference: np.ndarray, template: np.ndarray, corners: np.ndarray, size: int, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's correlation as z-scores (tiles, lags, lags), and their variances: 1 in full overlap, 0 in none.

    The images are features (2, rows, cols) on one canvas, with NaN where invalid. Tiles are `size` pixels wide from
    their (col, row) `corners`, and lags run from −`reach` to `reach`.
    """
    surfaces, variances = np.zeros((2, len(corners), 2 * reach + 1, 2 * reach + 1), np.float32)
    valid, image = np.isfinite(reference[0]), _complex(zero_filled(reference))
    power, extent = np.abs(image) ** 2, [np.flatnonzero(valid.any(axis=axis)) for axis in (1, 0)]
    if not valid.any():
        return surfaces, variances
    for n, (left, top) in enumerate(corners.tolist()):
        rows, cols = (_Axis.of(first, size, reach, held) for first, held in zip((top, left), extent, strict=True))
        if not (len(rows.lags) and len(cols.lags)):
            continue
        tile = _complex([read_window(part, (slice(top, top + size), slice(left, left + size))) for part in template])
        own = np.isfinite(tile)
        tile = np.where(own, tile - (tile[own].mean() if own.any() else 0), 0).astype(np.complex64)
        energy = _energy(power[rows.window, cols.window], np.abs(tile) ** 2, rows.lags, cols.lags)
        if energy.max() < 1:
            continue
        products = _products(image[rows.window, cols.window], tile, (rows.length, cols.length))
        padded = energy + np.float32(COARSE.energy_floor) * energy.max()
        scores, variance = products.take(rows.lags, 0).take(cols.lags, 1) / np.sqrt(padded), energy / padded
        scores /= COARSE.loudest_tile * np.sqrt(np.vdot(scores, scores) / variance.sum()) + np.float32(1e-12)
        surfaces[n, rows.place, cols.place] = COARSE.loudest_tile * np.arcsinh(scores)
        variances[n, rows.place, cols.place] = variance
    return surfaces, variances


@dataclass(frozen=True)
class _Axis:
    """Only part of a tile's zone may hold the reference, and the FFT need be no longer than that.

    `window` is that part of the canvas. `lags` are the places in it where the tile overlaps it, and may be negative.
    `place` is where they belong among all lags.
    """

    window: slice
    lags: np.ndarray
    place: slice
    length: int

    @classmethod
    def of(cls, first: int, size: int, reach: int, held: np.ndarray) -> "_Axis":
        """For a tile that begins at `first`, and a reference that is valid at the sorted indices `held`."""
        start, stop = max(first - reach, int(held[0])), min(first + size + reach, int(held[-1]) + 1)
        lowest, highest = max(first - reach, start - size + 1), min(first + reach, stop - 1)
        length = max(stop - lowest, highest + size - start, size)
        place = slice(lowest - first + reach, highest + 1 - first + reach)
        return cls(slice(start, stop), np.arange(lowest, highest + 1) - start, place, fft.next_fast_len(length, True))


def _complex(features: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """From the real and the imaginary part (2, rows, cols)."""
    return features[0] + np.complex64(1j) * features[1]


def _products(window: np.ndarray, tile: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The real part of their circular correlation, without broad structure, and with the loudest frequencies cut."""
    spectrum = _transformed(window, shape)
    other = _transformed(tile, shape)
    spectrum *= np.conjugate(other, out=other)
    high_pass = _high_pass(shape)
    size = np.abs(spectrum) * high_pass
    loudest = COARSE.loudest * size.mean() + np.float32(1e-12)
    spectrum *= high_pass * loudest / np.maximum(size, loudest, out=size)
    # The real part has the spectrum (S(k) + S(−k)*) / 2, of which a half suffices. Its scale does not matter.
    opposite = spectrum.take(-np.arange(shape[1] // 2 + 1), 1).take(-np.arange(shape[0]), 0)
    return fft.irfft2(spectrum[:, : opposite.shape[1]] + opposite.conj(), shape, overwrite_x=True)


def _transformed(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The spectrum of `values` (rows, cols), padded to `shape`. The columns of the padding are skipped."""
    return fft.fft(fft.fft(values, shape[0], 0), shape[1], overwrite_x=True)


@functools.lru_cache(maxsize=16)
def _high_pass(shape: tuple[int, int]) -> np.ndarray:
    down, across = (np.exp(-0.5 * (2 * np.pi * fft.fftfreq(side) * COARSE.high_pass) ** 2) for side in shape)
    return (1 - np.outer(down, across)).astype(np.float32)


def _energy(window: np.ndarray, tile: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Σ window · tile at the lags (rows, cols), interpolated between those of their block means."""
    own, other = _block_means(window), _block_means(tile)
    shape = [fft.next_fast_len(sum(sides) + 1, True) for sides in zip(own.shape, other.shape, strict=True)]
    energy = fft.irfft2(fft.rfft2(own, shape) * fft.rfft2(other, shape).conj(), shape)
    energy = np.maximum(energy, 0) * np.float32(_BLOCK**2)
    for lags in (cols, rows):
        before, past = np.divmod(lags, _BLOCK)
        energy, share = energy.T, (past / _BLOCK).astype(np.float32)[:, None]
        energy = energy[before] * (1 - share) + energy[before + 1] * share
    return energy


def _block_means(values: np.ndarray) -> np.ndarray:
    """With zeros beyond the edges."""
    rows, cols = (-(-side // _BLOCK) for side in values.shape)
    means = np.zeros((rows, cols), np.float32)
    for down, across in np.ndindex(_BLOCK, _BLOCK):
        part = values[down::_BLOCK, across::_BLOCK]
        means[: len(part), : part.shape[1]] += part
    return means / np.float32(_BLOCK**2)
