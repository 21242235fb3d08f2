"""Finding ground that has moved far, by growing regions from seeds (Otto and Chau).

Only patches that the present field does not explain are searched, and at full resolution: on a smaller copy a narrow
glacier would vanish, and the hillside that stays would swamp the boulders that move.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rae_core.geometry.grid import clipped, grown
from rae_core.imaging.filters import box, smoothed
from rae_core.imaging.sliding import slide, zero_filled
from rae_core.matching.fine.constants import FINE
from rae_core.matching.fine.sums import FINE_CELL, Layers
from rae_core.util.jit import kernel, subroutine
from rae_core.util.lanes import WIDE, WIDTH, highest, larger, load_wide, spread_wide

Index = tuple[int, int]  # (row, col) of a patch
_STRIDE = FINE.patch // 2 // FINE_CELL  # cells between patches
_CENTRES = np.s_[_STRIDE : 1 - _STRIDE : _STRIDE, _STRIDE : 1 - _STRIDE : _STRIDE]
_PATCH = np.append(box(2 * _STRIDE), np.float32(0))  # the taps of its mean
_TOUCHED, _MOSTLY, _DEEPLY = 0.2, 0.5, 0.75  # unexplained shares of a patch: to grow into, to seed near, to seed far


@dataclass(frozen=True)
class _Peak:
    """A patch's best whole `lag` (col, row), the correlation `k` there, and its `lead` over any other lag."""

    lag: np.ndarray
    k: float
    lead: float


def wants_far_search(unexplained: np.ndarray) -> bool:
    """Whether `guess_lags` will search the whole reach, given these cells (rows, cols)."""
    return bool(np.any(_patch_means(unexplained) > _DEEPLY))


def guess_lags(layers: Layers, present: np.ndarray, unexplained: np.ndarray, reach: int) -> np.ndarray:
    """The `present` lags (rows, cols, 2), with those of every region that lies elsewhere, within `reach` pixels.

    `unexplained` (rows, cols) marks the cells that do not correlate at their present lag.
    """
    regions = _Regions(layers, present, unexplained)
    order = np.random.default_rng(0)  # so that the few far searches are spread out
    # The middle of a glacier is sheared least, so the far searches start deep inside the unexplained ground.
    depth = ndimage.distance_transform_edt(np.pad(regions.unexplained > _DEEPLY, 1))[1:-1, 1:-1]
    ridge = np.argwhere((depth > 0) & (depth >= ndimage.maximum_filter(depth, 3) - 0.5))
    for row, col in ridge[order.permutation(len(ridge))][: FINE.far_patches].tolist():
        regions.seed((row, col), reach, 0.0, FINE.far_evidence)
    seeds = np.argwhere(regions.unexplained > _MOSTLY)
    for row, col in seeds[order.permutation(len(seeds))].tolist():
        if (row + col) % 2 == 0:
            regions.seed((row, col), min(reach, FINE.near_reach), FINE.patch_lead, FINE.near_evidence)
    if not regions.k.any():
        return present

    lags, elsewhere = np.zeros_like(present), np.ones(unexplained.shape, bool)
    lags[_CENTRES], elsewhere[_CENTRES] = regions.lags, regions.k == 0
    (around,) = ndimage.find_objects((~elsewhere).astype(np.uint8))
    near, guess = clipped(grown(around, 3 * _STRIDE), unexplained.shape), present.copy()
    distance, (rows, cols) = ndimage.distance_transform_edt(elsewhere[near], return_indices=True)
    within = (distance <= _STRIDE) | (unexplained[near] & (distance <= 3 * _STRIDE))
    guess[near][within] = lags[near][rows[within], cols[within]]
    return guess


def _patch_means(cells: np.ndarray) -> np.ndarray:
    """Over each patch."""
    return smoothed(cells, _PATCH)[_CENTRES]


class _Regions:
    """The patches that have been matched so far: their `lags` (rows, cols, 2), and `k`, which is zero for the rest."""

    def __init__(self, layers: Layers, present: np.ndarray, unexplained: np.ndarray) -> None:
        self.template, self.reference = zero_filled(layers.template), zero_filled(layers.reference)
        self.margin = layers.margin
        self.present = np.rint(present[_CENTRES]).astype(int)
        self.unexplained = _patch_means(unexplained)
        self.k = np.zeros(self.unexplained.shape)
        self.lags = np.zeros(self.present.shape, int)

    def seed(self, index: Index, reach: int, lead: float, evidence: float) -> None:
        """Search one patch within `reach`. If its peak has the `lead`, keep its region if that has the `evidence`."""
        if self.k[index]:
            return
        peak = self._peak(index, self.present[index], reach)
        if peak.k <= FINE.patch_chance or peak.lead <= lead:
            return
        region = self._grown(index, peak)
        if sum(each.k - FINE.patch_chance for each in region.values()) >= evidence:
            for member, each in region.items():
                self.k[member], self.lags[member] = each.k, each.lag

    def _grown(self, seed: Index, peak: _Peak) -> dict[Index, _Peak]:
        region, queue = {seed: peak}, [seed]
        for row, col in queue:
            for index in ((row - 1, col), (row + 1, col), (row, col - 1), (row, col + 1)):
                if index in region or not self._open(index):
                    continue
                found = self._peak(index, region[row, col].lag, WIDTH // 2)
                if found.k > FINE.patch_chance and found.lead > FINE.patch_lead / 2:
                    region[index] = found
                    queue.append(index)
        return region

    def _open(self, index: Index) -> bool:
        return self._holds(index) and not self.k[index] and self.unexplained[index] >= _TOUCHED

    def _holds(self, index: Index) -> bool:
        return 0 <= index[0] < len(self.k) and 0 <= index[1] < len(self.k.T)

    def _peak(self, index: Index, around: np.ndarray, reach: int) -> _Peak:
        top, left = index[0] * _STRIDE * FINE_CELL, index[1] * _STRIDE * FINE_CELL
        count = WIDTH * math.ceil(2 * reach / WIDTH)
        across, down = (around + self.margin - count // 2).tolist()
        first = top + down, left + across
        col, row, k, lead = patch_peak(self.template, self.reference, (top, left), FINE.patch, first, count)
        lag = np.array([col - left - self.margin, row - top - self.margin])
        return _Peak(lag, 0.0 if self._lands_on_explained(index, lag) else k, lead)

    def _lands_on_explained(self, index: Index, lag: np.ndarray) -> bool:
        """Whether the patch would lie on other ground that matches where it is. It then only looks like that ground."""
        across, down = np.rint((lag - self.present[index]) / (_STRIDE * FINE_CELL)).astype(int).tolist()
        landing = index[0] + down, index[1] + across
        return max(abs(across), abs(down)) >= 2 and self._holds(landing) and self.unexplained[landing] < _MOSTLY


@kernel
def patch_peak(
    template: np.ndarray, reference: np.ndarray, corner: Index, size: int, first: Index, count: int
) -> tuple[int, int, float, float]:
    """The reference's (col, row) under a patch's `corner` at the best of `count`² lags, k there, and its lead.

    Both are features (channels, rows, cols), `zero_filled`. `first` is the reference's (row, col) at the first lag,
    and `count` is a multiple of 8.
    """
    channels, high, wide = reference.shape
    top, left = min(max(first[0], 0), high - size - count), min(max(first[1], 0), wide - size - count)
    surface = np.empty((count, count), np.float32)
    slide(template, corner, size, reference, (top, left), surface)

    peak, best = _highest(surface), 0
    while surface.flat[best] < peak:
        best += 1
    best_row, best_col = divmod(best, count)
    surface[max(best_row - 2, 0) : best_row + 3, max(best_col - 2, 0) : best_col + 3] = -np.inf
    own_energy = other_energy = 1e-6
    for channel in range(channels):
        for down in range(size):
            for across in range(size):
                own_energy += template[channel, corner[0] + down, corner[1] + across] ** 2
                other_energy += reference[channel, top + best_row + down, left + best_col + across] ** 2
    norm = math.sqrt(own_energy * other_energy)
    return left + best_col, top + best_row, peak / norm, (peak - _highest(surface)) / norm


@subroutine
def _highest(surface: np.ndarray) -> float:
    lanes = spread_wide(-np.inf)
    for n in range(0, surface.size, WIDE):
        lanes = larger(lanes, load_wide(surface, n))
    return highest(lanes)
