"""The correlation of each tile of a vote with the reference, at every lag."""

import numpy as np

from rae_core.geometry.grid import Window, clipped, grown, moved, relative, window_origin, window_shape
from rae_core.imaging.correlation import Whitening, correlate
from rae_core.imaging.image import decimate
from rae_core.stages.coarse.constants import VOTE

_BLOCK = 2  # pixels a side, in which the energy of an overlap is summed. With 4, chance scored 7 % higher on chips


def clipped_spectrum(spectrum: np.ndarray) -> np.ndarray:
    """With the loudest frequencies cut, so that the few of a street grid do not drown the rest."""
    size = np.abs(spectrum)
    loudest = VOTE.loudest * np.vdot(size, size) / (size.sum() + np.float32(1e-12)) + np.float32(1e-12)
    spectrum *= loudest / np.maximum(size, loudest, out=size)
    return spectrum


def half_whitened(spectrum: np.ndarray) -> np.ndarray:
    """P / √|P|. In features of a broad band, it lets thin lines count beside coarse shapes."""
    spectrum /= np.sqrt(np.abs(spectrum) + np.float32(1e-12))
    return spectrum


def tile_surfaces(
    reference: np.ndarray,
    template: np.ndarray,
    corners: np.ndarray,
    size: int,
    reach: int,
    whitening: Whitening = clipped_spectrum,
) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's correlation as z-scores (tiles, lags, lags), and their variances: 1 in full overlap, 0 in none.

    The images are complex features (channels, rows, cols) on one canvas, zero where invalid. Tiles are `size` pixels
    wide from their (col, row) `corners`, and lags run from −`reach` to `reach`.
    """
    surfaces, variances = np.zeros((2, len(corners), 2 * reach + 1, 2 * reach + 1), np.float32)
    extent, energies = _extent(reference), (_block_energies(reference), _block_energies(template))
    for n, (left, top) in enumerate(corners.tolist()):
        own = clipped((slice(top, top + size), slice(left, left + size)), reference.shape[1:])
        # Only part of a tile's zone may hold the reference, and the FFT need be no larger than that.
        zone = moved(clipped(relative(grown(own, reach), extent), window_shape(extent)), *window_origin(extent))
        if not min(window_shape(zone)):
            continue
        lags = _overlapping_lags(relative(own, zone), window_shape(zone), reach)
        moves = moved(lags, zone[1].start - left, zone[0].start - top)
        energy = _overlapping_energy(*energies, zone, own, moves)
        if energy.max() < 1:
            continue
        padded = energy + np.float32(VOTE.energy_floor) * energy.max()
        scores = correlate(reference[:, *zone], template[:, *own], lags, whitening) / np.sqrt(padded)
        variance = energy / padded
        scores /= VOTE.loudest_tile * np.sqrt(np.vdot(scores, scores) / variance.sum()) + np.float32(1e-12)
        place = moved(moves, reach, reach)
        surfaces[n, *place] = VOTE.loudest_tile * np.arcsinh(scores)
        variances[n, *place] = variance
    return surfaces, variances


def _overlapping_lags(tile: Window, zone: tuple[int, int], reach: int) -> Window:
    """The places of a tile's corner in a zone of this shape, within `reach` of its own, at which the two overlap."""
    rows, cols = (
        slice(max(axis.start - reach, axis.start - axis.stop + 1), min(axis.start + reach + 1, side))
        for axis, side in zip(tile, zone, strict=True)
    )
    return rows, cols


def _extent(features: np.ndarray) -> Window:
    """The window that holds all valid ones."""
    valid = (features != 0).any(axis=0)
    rows, cols = (np.flatnonzero(valid.any(axis=axis)) for axis in (1, 0))
    return (slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1)) if len(rows) else (slice(0, 0), slice(0, 0))


def _block_energies(features: np.ndarray) -> np.ndarray:
    """The mean energy in each block, with zeros beyond the edges."""
    energy = np.sum(features.real**2 + features.imag**2, axis=0)
    return decimate(np.pad(energy, [(0, -side % _BLOCK) for side in energy.shape]), _BLOCK)


def _overlapping_energy(
    reference: np.ndarray, template: np.ndarray, zone: Window, tile: Window, moves: Window
) -> np.ndarray:
    """Σ reference · template over a tile at each of its `moves`, interpolated between those by whole blocks.

    The images are `_block_energies`. The windows are in pixels.
    """
    zone, tile, steps = _in_blocks(zone, 1), _in_blocks(tile, 0), _in_blocks(moves, 2)
    lags = moved(steps, *window_origin(relative(tile, zone)))
    energy = np.maximum(correlate(reference[zone], template[tile], lags), 0) * np.float32(_BLOCK**2)
    for axis in moves[::-1]:
        before, past = np.divmod(np.arange(axis.start, axis.stop) - axis.start // _BLOCK * _BLOCK, _BLOCK)
        energy, share = energy.T, (past / _BLOCK).astype(np.float32)[:, None]
        energy = energy[before] * (1 - share) + energy[before + 1] * share
    return energy


def _in_blocks(window: Window, spare: int) -> Window:
    rows, cols = (slice(axis.start // _BLOCK, axis.stop // _BLOCK + spare) for axis in window)
    return rows, cols
