"""The global vote: tiles correlated over the whole zone, summed along each rotation and scale."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.geometry.sampling import spread_order, ticks
from rae_core.imaging.correlation import chance_of
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import VOTE
from rae_core.util.jit import kernel
from rae_core.util.lanes import WIDE, if_less, larger, load_wide, spread_wide, store


@dataclass(frozen=True)
class Zone:
    """Up to `shift` pixels at the point `centre`, with `rotation` (radians) and `scale` (a share)."""

    shift: float
    rotation: float
    scale: float
    centre: np.ndarray


@dataclass(frozen=True)
class Vote:
    """The winning `correction` of the template's position, its z-score, and that of the best `rival`."""

    score: float
    rival: float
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
        cls, reference: np.ndarray, template: np.ndarray, zone: Zone, settings: CoarseSettings
    ) -> "HypothesisGrid | None":
        """For two masks of validity on one canvas; None if too little of them can meet."""
        about = settings.tile_size
        while True:
            size, corners = tiling_of(reference, template, about, zone.shift)
            if len(corners) >= VOTE.enough_tiles or about <= VOTE.smallest_tile:
                break
            about = max(VOTE.smallest_tile, about * 3 // 4)
        if len(corners) < VOTE.fewest_tiles:
            return None
        corners = corners[spread_order(corners, np.ones(len(corners), bool), settings.seed)[: settings.max_tiles]]
        middle = corners.mean(axis=0)
        arms = (corners - middle) @ [1, 1j]
        scales, angles = (
            ticks(limit, VOTE.hypothesis_step / np.abs(arms).max()) for limit in (zone.scale, zone.rotation)
        )
        linear = (scales[:, None] + 1j * angles).ravel()
        moves = linear[:, None] * arms
        lever = np.linalg.norm(middle + size / 2 - zone.centre) * math.hypot(zone.rotation, zone.scale)
        radius = max(math.ceil(zone.shift + lever) + 2, VOTE.smallest_radius)
        return cls(size, corners, linear, np.rint(np.stack([moves.real, moves.imag], -1)).astype(int), radius)

    @property
    def count(self) -> int:
        """Pairs of a hypothesis and a shift."""
        return len(self.linear) * (2 * self.radius + 1) ** 2

    @property
    def cost(self) -> int:
        """Additions in one vote."""
        return self.count * len(self.corners)

    @property
    def reach(self) -> int:
        """Lags that each tile's surface needs."""
        return self.radius + int(np.abs(self.offsets).max())


def tiling_of(reference: np.ndarray, template: np.ndarray, about: int, shift: float) -> tuple[int, np.ndarray]:
    """Tiles of `about` so many pixels that cover the valid template without a gap, which would waste evidence.

    Returns their size, and the first pixels (n, 2) of those that lie within `shift` of the valid reference.
    """
    extents = [np.flatnonzero(template.any(axis=axis)) for axis in (0, 1)]
    if not len(extents[0]):
        return about, np.zeros((0, 2), int)
    lengths = [int(np.ptp(extent)) + 1 for extent in extents]
    size = math.ceil(max(lengths) / math.ceil(max(lengths) / about))
    starts = [
        extent[0] + np.linspace(0, max(length - size, 0), max(round(length / size), 1))
        for extent, length in zip(extents, lengths, strict=True)
    ]
    reach = int(shift)
    corners = [
        (left, top)
        for left, top in mesh(*starts).reshape(-1, 2).astype(int)
        if template[top : top + size, left : left + size].sum() > VOTE.valid_tile * size**2
        and reference[max(top - reach, 0) : top + size + reach, max(left - reach, 0) : left + size + reach].any()
    ]
    return size, np.array(corners, int).reshape(-1, 2)


def vote(hypotheses: HypothesisGrid, surfaces: np.ndarray, variances: np.ndarray) -> Vote:
    """Sum what `tile_surfaces` gives along each hypothesis, and find the best."""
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
    level, spread = chance_of(summed[voters >= VOTE.background_voters * voters.max()])
    spread = max(spread, 1.0)

    # A rival is a peak that puts the winner's own supporters somewhere else.
    support = np.maximum(surfaces[np.arange(len(starts)), starts[:, 1] + row, starts[:, 0] + col], 0) + 1e-6
    moves = support @ hypotheses.offsets / support.sum()
    rows_, cols_ = np.nonzero(best >= _local_maximum(best))
    apart = np.column_stack([cols_ - col, rows_ - row]) + moves[winners[rows_, cols_]] - moves[winner]
    rival = best[rows_, cols_][np.linalg.norm(apart, axis=1) > VOTE.same_peak].max(initial=level)

    factor = 1 + hypotheses.linear[winner]
    turn = affine.similarity(
        np.angle(factor, deg=True), abs(factor), hypotheses.corners.mean(axis=0) + hypotheses.size / 2
    )
    correction = affine.compose(
        affine.translation(float(col - hypotheses.radius), float(row - hypotheses.radius)), turn
    )
    return Vote(float(best[row, col] - level) / spread, float(rival - level) / spread, correction)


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
