"""The global vote: tiles correlated over the whole zone, summed along each rotation and scale."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.geometry.sampling import spread_order
from rae_core.imaging.image import read_window
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.util.jit import kernel
from rae_core.util.robust import robust_spread


@dataclass(frozen=True)
class Zone:
    """Up to `shift` pixels at the point `centre`, with `rotation` (radians) and `scale` (a share)."""

    shift: float
    rotation: float
    scale: float
    centre: np.ndarray


@dataclass(frozen=True)
class Vote:
    """The winning `correction` of the template's position, its z-score, and its `lead` over any other."""

    score: float
    lead: float
    correction: affine.AffineCoefficients


@dataclass(frozen=True)
class HypothesisGrid:
    """Tiles, and the hypotheses to sum them along.

    `corners` (tiles, 2) are the tiles' first pixels. `linear` holds each hypothesis as scale − 1 + i·angle,
    and `offsets` (hypotheses, tiles, 2) how it moves each tile. Shifts reach `radius`.
    """

    size: int
    corners: np.ndarray
    linear: np.ndarray
    offsets: np.ndarray
    radius: int

    @classmethod
    def plan(
        cls, template: np.ndarray, reference: np.ndarray, zone: Zone, settings: CoarseSettings
    ) -> "HypothesisGrid | None":
        """For two masks of validity on one canvas; None if too little of them can meet."""
        size = settings.tile_size
        while True:
            corners = _tiles(template, reference, size, zone.shift)
            if len(corners) >= COARSE.enough_tiles or size <= COARSE.smallest_tile:
                break
            size = max(COARSE.smallest_tile, size * 3 // 4)
        if len(corners) < COARSE.fewest_tiles:
            return None
        corners = corners[spread_order(corners, np.ones(len(corners), bool), settings.seed)[: settings.max_tiles]]
        middle = corners.mean(axis=0)
        arms = (corners - middle) @ [1, 1j]
        scales, angles = (_ticks(limit, np.abs(arms).max()) for limit in (zone.scale, zone.rotation))
        linear = (scales[:, None] + 1j * angles).ravel()
        moves = linear[:, None] * arms
        lever = np.linalg.norm(middle + size / 2 - zone.centre) * math.hypot(zone.rotation, zone.scale)
        radius = max(math.ceil(zone.shift + lever) + 2, COARSE.smallest_radius)
        return cls(size, corners, linear, np.rint(np.stack([moves.real, moves.imag], -1)).astype(int), radius)

    @property
    def cost(self) -> int:
        """Additions in one vote."""
        return len(self.linear) * len(self.corners) * (2 * self.radius + 1) ** 2


def _ticks(limit: float, arm: float) -> np.ndarray:
    count = math.ceil(2 * limit * arm / COARSE.hypothesis_step) // 2 * 2 + 1
    return (np.arange(count) - count // 2) * 2 * limit / count


def _tiles(template: np.ndarray, reference: np.ndarray, size: int, shift: float) -> np.ndarray:
    rows, cols = np.flatnonzero(template.any(axis=1)), np.flatnonzero(template.any(axis=0))
    if not len(rows):
        return np.zeros((0, 2), int)
    starts = [
        np.linspace(axis[0], max(axis[-1] + 1 - size, axis[0]), max(1, round((np.ptp(axis) + 1) / size - 0.25)))
        for axis in (cols, rows)
    ]
    reach = int(shift)
    return np.array(
        [
            (left, top)
            for left, top in mesh(*starts).reshape(-1, 2).astype(int)
            if template[top : top + size, left : left + size].sum() > COARSE.valid_tile * size**2
            and reference[max(top - reach, 0) : top + size + reach, max(left - reach, 0) : left + size + reach].any()
        ],
        int,
    ).reshape(-1, 2)


def correlate_tiles(
    hypotheses: HypothesisGrid, reference: np.ndarray, template: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For features (2, rows, cols) on one canvas: the z-scores (tiles, lags, lags), and their variances."""
    reach = hypotheses.radius + int(np.abs(hypotheses.offsets).max())
    surfaces, variances = np.empty((2, len(hypotheses.corners), 2 * reach + 1, 2 * reach + 1), np.float32)
    size, side = hypotheses.size, hypotheses.size + 2 * reach
    padded = np.pad(np.nan_to_num(_complex(reference)), (reach, reach + size))
    for n, (left, top) in enumerate(hypotheses.corners):
        tile = _complex([read_window(part, (slice(top, top + size), slice(left, left + size))) for part in template])
        surfaces[n], variances[n] = _surface(padded[top : top + side, left : left + side], tile)
    return surfaces, variances


def vote(hypotheses: HypothesisGrid, surfaces: np.ndarray, variances: np.ndarray) -> Vote:
    """Sum what `correlate_tiles` gives along each hypothesis, and find the best."""
    reach = surfaces.shape[1] // 2
    # Fewer tiles overlap at some shifts than at others.
    core = slice(reach - hypotheses.radius, reach + hypotheses.radius + 1)
    voters = variances[:, core, core].sum(axis=0)
    best, winners = accumulate_scores(surfaces, hypotheses.offsets + reach - hypotheses.radius, len(voters))
    best /= np.sqrt(voters + 0.5)
    row, col = np.unravel_index(np.argmax(best), best.shape)
    winner = winners[row, col]
    starts = hypotheses.offsets[winner] + reach - hypotheses.radius
    summed = accumulate_scores(surfaces, starts[None], len(voters))[0] / np.sqrt(voters + 0.5)
    background = summed[voters >= COARSE.background_voters * voters.max()]
    level = float(np.median(background))
    spread = max(robust_spread(background), 1.0)

    # A rival is a peak that puts the winner's own supporters somewhere else.
    support = np.maximum(surfaces[np.arange(len(starts)), starts[:, 1] + row, starts[:, 0] + col], 0) + 1e-6
    moves = support @ hypotheses.offsets / support.sum()
    rows_, cols_ = np.nonzero(best >= _local_maximum(best))
    apart = np.column_stack([cols_ - col, rows_ - row]) + moves[winners[rows_, cols_]] - moves[winner]
    rival = best[rows_, cols_][np.linalg.norm(apart, axis=1) > COARSE.same_peak].max(initial=level)

    factor = 1 + hypotheses.linear[winner]
    turn = affine.similarity(
        np.angle(factor, deg=True), abs(factor), hypotheses.corners.mean(axis=0) + hypotheses.size / 2
    )
    correction = affine.compose(
        affine.translation(float(col - hypotheses.radius), float(row - hypotheses.radius)), turn
    )
    return Vote(float(best[row, col] - level) / spread, float(best[row, col] - rival) / spread, correction)


def _complex(features: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """From the real and the imaginary part (2, rows, cols)."""
    return features[0] + np.complex64(1j) * features[1]


def _surface(window: np.ndarray, tile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A tile's correlation at every lag as a z-score, and its variance: 1 in full overlap, 0 in none.

    Invalid pixels are NaN in the `tile`, and zero in the `window`.
    """
    lags, side = len(window) - len(tile) + 1, fft.next_fast_len(len(window), real=True)
    valid = np.isfinite(tile)
    tile = np.where(valid, tile - (tile[valid].mean() if valid.any() else 0), 0).astype(np.complex64)

    spectrum = _transformed(window, side, fft.fft)
    spectrum *= _transformed(tile, side, fft.fft).conj()
    spectrum *= _high_pass(side)
    size = np.abs(spectrum) + np.float32(1e-12)
    spectrum *= np.minimum(1, COARSE.loudest * size.mean() / size)
    products = fft.ifft2(spectrum, overwrite_x=True)[:lags, :lags].real
    energies = _transformed(np.abs(window) ** 2, side, fft.rfft)
    energies *= _transformed(np.abs(tile) ** 2, side, fft.rfft).conj()
    energy = np.maximum(fft.irfft2(energies, (side, side), overwrite_x=True)[:lags, :lags], 0)
    if energy.max() < 1:
        return np.zeros_like(energy), np.zeros_like(energy)
    padded = energy + np.float32(COARSE.energy_floor) * energy.max()
    scores, variance = products / np.sqrt(padded), energy / padded
    scores /= np.sqrt(np.sum(scores**2) / variance.sum()) + np.float32(1e-12)
    return COARSE.loudest_tile * np.arcsinh(scores / COARSE.loudest_tile), variance


def _transformed(values: np.ndarray, side: int, along_rows: Callable[..., np.ndarray]) -> np.ndarray:
    """The spectrum of `values` (rows, cols), padded to `side`². The rows of the padding are skipped."""
    return fft.fft(along_rows(values, side), side, 0, overwrite_x=True)


@functools.lru_cache(maxsize=4)
def _high_pass(side: int) -> np.ndarray:
    gaussian = np.exp(-0.5 * (2 * np.pi * fft.fftfreq(side) * COARSE.high_pass) ** 2).astype(np.float32)
    return 1 - np.outer(gaussian, gaussian)


def _local_maximum(values: np.ndarray) -> np.ndarray:
    padded, side = np.pad(values, 2, constant_values=-np.inf), len(values)
    along = np.max([padded[n : n + side] for n in range(5)], axis=0)
    return np.max([along[:, n : n + side] for n in range(5)], axis=0)


@kernel
def accumulate_scores(surfaces: np.ndarray, starts: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """For each shift, the best sum over the tiles and its hypothesis. `starts` is (hypotheses, tiles, 2)."""
    best, winners = np.full((side, side), -np.inf, np.float32), np.zeros((side, side), np.int64)
    total = np.empty(side, np.float32)
    for row in range(side):
        for hypothesis in range(len(starts)):
            total[:] = 0
            for tile in range(len(surfaces)):
                line = surfaces[tile, row + starts[hypothesis, tile, 1], starts[hypothesis, tile, 0] :]
                for col in range(side):
                    total[col] += line[col]
            for col in range(side):
                if total[col] > best[row, col]:
                    best[row, col], winners[row, col] = total[col], hypothesis
    return best, winners
