"""One Gauss-Newton step towards the greatest correlation of the features, for each cell and each row."""

from dataclasses import dataclass

import numpy as np

from rae_core.geometry.grid import Window, grown
from rae_core.imaging.filters import gaussian, smoothed
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.cells.features import directions, squared
from rae_core.matching.measurements import CELL, STRIP, Measurements
from rae_core.matching.overlay import Overlay
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.util.jit import inner_kernel, kernel
from rae_core.util.lanes import WIDTH, Lanes, if_number, load, spread, total
from rae_core.util.robust import ramp


@dataclass(frozen=True)
class GaussNewton:
    """It reaches about a pixel. `blur` is the width of the Gaussian derivative.

    With S the features' structure tensor, e their energy and k the local correlation of their derivatives, the
    gradient b of the correlation has the mean k·S·δ and a variance in proportion to e·(1 − k²)·S. So a cell
    weighs k²·S / (e·(1 − k²)). Gradient directions, of whichever sign fits locally, and their squares both count.
    """

    factor: int
    blur: float

    def nothing(self, window: Window) -> Measurements:
        return Measurements.none(window)

    def measure(self, pair: Pair, alignment: Alignment, window: Window) -> Measurements:
        both = directions(Overlay(pair, alignment, self.factor), grown(window, 1), self.blur)
        rows = np.stack([row_sums(*both), row_sums(*map(squared, both))], axis=1)
        rows = rows.reshape(*rows.shape[:2], -1, CELL, rows.shape[-1])
        sums = rows.sum(axis=3)  # (terms, features, rows, cols)
        xx, _, yy, _, _, cross, energy = sums
        present, taps = energy > 0, gaussian(CELLS.correlation_width)
        cross, curvature, energy, share = (smoothed(each, taps) for each in (cross, xx + yy, energy, present))
        k = cross / (curvature + 1e-6)
        k[1] = np.maximum(k[1], 0)  # squares have no sign to flip
        error = CELLS.correlation_error / np.sqrt(share + 1e-6)
        confirmed = ramp(np.abs(k / error).max(axis=0), CELLS.confirming_errors) * (share[0] > 0.25)
        k = np.sign(k) * np.maximum(np.abs(k) - error, 0)

        noise = (1 + CELLS.least_noise - k**2) * (energy / (share + 1e-6) / CELL**2 + 1e-3)
        gain = CELLS.slope * k / noise
        gain[0] *= CELLS.signed_weight
        factors = np.array([gain * k * CELLS.slope] * 3 + [gain] * 2, np.float32)
        strips = np.einsum("tfrc,tfrsc->trsc", factors, rows[:5]).reshape(5, -1, k.shape[2])
        strips = np.add.reduceat(strips, np.arange(0, k.shape[2], STRIP), axis=2)
        return Measurements((factors * sums[:5]).sum(axis=1), strips, present[0].astype(np.float32), confirmed)


@kernel
def row_sums(template: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """(7, rows, cell cols): sums along each row of each cell, which is `WIDTH` pixels wide.

    The features F and G are (2, rows + 2, cols + 2), with NaN where invalid. With ∇ the central difference, the
    sums are of: the xx, xy and yy of (∇F·∇Fᵀ + ∇G·∇Gᵀ) / 2; (F·∇G − G·∇F) / 2 along x and y; ∇F·∇G; and
    (F·F + G·G) / 2.
    """
    _, high, wide = template.shape
    sums = np.empty((7, high - 2, (wide - 2) // WIDTH), np.float32)
    for row in range(sums.shape[1]):
        for cell in range(sums.shape[2]):
            xx = xy = yy = bx = by = cross = energy = spread(0.0)
            for channel in range(2):
                at = (channel * high + row + 1) * wide + cell * WIDTH + 1
                (f, fx, fy), (g, gx, gy) = _with_slopes(template, at, wide), _with_slopes(reference, at, wide)
                xx, xy, yy = xx + fx * fx + gx * gx, xy + fx * fy + gx * gy, yy + fy * fy + gy * gy
                bx, by = bx + f * gx - g * fx, by + f * gy - g * fy
                cross, energy = cross + fx * gx + fy * gy, energy + f * f + g * g
            terms = xx, xy, yy, bx, by, cross + cross, energy
            for term in range(7):
                sums[term, row, cell] = total(if_number(bx + by, terms[term])) / 2
    return sums


@inner_kernel
def _with_slopes(features: np.ndarray, at: int, wide: int) -> tuple[Lanes, Lanes, Lanes]:
    across = load(features, at + 1) - load(features, at - 1)
    down = load(features, at + wide) - load(features, at - wide)
    return load(features, at), across * 0.5, down * 0.5
