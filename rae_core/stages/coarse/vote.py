"""The global vote: tiles correlated over the whole zone, summed along each rotation and scale."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.geometry.sampling import spread_order
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.tiles import tile_surfaces
from rae_core.util.jit import kernel
from rae_core.util.lanes import WIDE, if_less, larger, load_wide, spread_wide, store
from rae_core.util.robust import MAD_TO_SIGMA, quantile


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
    return tile_surfaces(reference, template, hypotheses.corners, hypotheses.size, reach)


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
    level = quantile(background, 0.5)
    spread = max(MAD_TO_SIGMA * quantile(np.abs(background - level), 0.5), 1.0)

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


def _local_maximum(values: np.ndarray) -> np.ndarray:
    padded, side = np.pad(values, 2, constant_values=-np.inf), len(values)
    along = functools.reduce(np.maximum, (padded[n : n + side] for n in range(5)))
    return functools.reduce(np.maximum, (along[:, n : n + side] for n in range(5)))


@kernel
def accumulate_scores(surfaces: np.ndarray, starts: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """For each shift, the best sum over the tiles and its hypothesis.

    `starts` is (hypotheses, tiles, 2), and `side` is 16 or more.
    """
    best, winners = np.empty((side, side), np.float32), np.empty((side, side), np.float32)
    lags, tiles = surfaces.shape[1], len(surfaces)
    offsets = np.empty(starts.shape[:2], np.int64)
    for hypothesis in range(len(starts)):
        for tile in range(tiles):
            offsets[hypothesis, tile] = (tile * lags + starts[hypothesis, tile, 1]) * lags + starts[hypothesis, tile, 0]
    for row in range(side):
        for first in range(0, side, WIDE):
            col = min(first, side - WIDE)
            highest, winner = spread_wide(-np.inf), spread_wide(0.0)
            for hypothesis in range(len(starts)):
                total = spread_wide(0.0)
                for tile in range(tiles):
                    total = total + load_wide(surfaces, offsets[hypothesis, tile] + row * lags + col)
                highest, winner = larger(total, highest), if_less(highest, total, hypothesis, winner)
            store(best, row * side + col, highest)
            store(winners, row * side + col, winner)
    return best, winners.astype(np.int64)
