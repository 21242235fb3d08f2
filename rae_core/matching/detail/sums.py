"""Sums over cells of 2 × 2 pixels, and over windows of cells: correlation, Gauss-Newton steps and their bound.

Sums are (rows, cols, 8). With f and g the template's and the reference's features, e = f − g and u a cell's lag, they
are means over its pixels of: the xx, xy and yy of A = ∇f·∇fᵀ; the x and y of A·u + e·∇f; e²; f² + g²; and validity.
A lag (col, row) takes a template pixel to the reference, which is drawn on the template's grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rae_core.imaging.cubic6 import cubic6
from rae_core.matching.detail.constants import DETAIL
from rae_core.util.jit import kernel
from rae_core.util.lanes import WIDTH, load, spread, store

CELL = 2
RESIDUAL, ENERGY, VALID = 5, 6, 7
_FAINT = 0.02  # energy that makes blank ground correlate by zero


@dataclass(frozen=True)
class Layers:
    """Features (3, rows, cols) of a window of the `template`, and of the `reference` with a `margin` around that."""

    template: np.ndarray
    reference: np.ndarray
    margin: int

    def sums(self, lags: np.ndarray) -> np.ndarray:
        """Those of each cell at its own lag (rows, cols, 2)."""
        return _cell_sums(self.template, self.reference, self.margin, lags)


def correlation(sums: np.ndarray) -> np.ndarray:
    """k (rows, cols) of a cell's or a window's sums."""
    return 1 - (sums[..., RESIDUAL] + _FAINT) / (sums[..., ENERGY] + _FAINT)


def roundness(sums: np.ndarray) -> np.ndarray:
    """(rows, cols): 1 for texture in every direction, and 0 for a straight edge, which fits at many lags."""
    xx, xy, yy = sums[..., 0], sums[..., 1], sums[..., 2]
    return 4 * np.maximum(xx * yy - xy**2, 0) / (xx + yy + 1e-6) ** 2


def in_window(sums: np.ndarray, lags: np.ndarray, radius: int, tolerance: float = np.inf) -> np.ndarray:
    """Sums under a tent around each cell, of the cells whose lag is within `tolerance` of its own. It has unit area."""
    return _in_window(sums, lags, radius, np.float32(tolerance**2))


def step(sums: np.ndarray, lags: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """The lags (rows, cols, 2) that fit each window best, and the Cramér-Rao bound on their variance per axis.

    The bound is the residual over the curvature, divided by the number of independent samples in the window.
    """
    return _solved(in_window(sums, lags, radius, DETAIL.same_lag), lags, np.float32(2 * (radius + 1) ** 2))


def refined(layers: Layers, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lags to a fraction of a pixel, and their bound.

    A smaller window sees finer detail, and more noise. The difference of the two bounds is that extra noise, so each
    smaller window counts by the share of its change that this does not explain: a Wiener filter, for each axis.
    """
    for _ in range(DETAIL.steps):
        sums = layers.sums(lags)
        best, bound = step(sums, lags, DETAIL.radii[0])
        coarser, coarser_bound = best, bound
        for radius in DETAIL.radii[1:]:
            finer, finer_bound = step(sums, lags, radius)
            change, noise = finer - coarser, np.maximum(finer_bound - coarser_bound, 0)
            power = ndimage.uniform_filter(change**2, (DETAIL.power_width, DETAIL.power_width, 1))
            share = np.clip(1 - DETAIL.change_noise * noise[..., None] / (power + 1e-9), 0, 1)
            best = best + share * change
            bound = bound + noise * (share[..., 0] + share[..., 1]) / 2
            coarser, coarser_bound = finer, finer_bound
        lags = lags + np.clip(best - lags, -DETAIL.longest_step, DETAIL.longest_step)
    return lags, bound


@kernel
def _cell_sums(template: np.ndarray, reference: np.ndarray, margin: int, lags: np.ndarray) -> np.ndarray:
    channels, rows, cols = template.shape
    sums = np.zeros((rows // CELL, cols // CELL, WIDTH), np.float32)
    xs, ys, terms = np.empty(cols), np.empty(cols), np.empty((7, cols), np.float32)
    xx, xy, yy, bx, by, residual, energy = terms[0], terms[1], terms[2], terms[3], terms[4], terms[5], terms[6]
    half, share = np.float32(0.5), np.float32(1 / CELL**2)
    for row in range(1, rows - 1):
        lag, out = lags[row // CELL], sums[row // CELL]
        for col in range(cols):
            xs[col] = col + margin + lag[col // CELL, 0]
            ys[col] = row + margin + lag[col // CELL, 1]
        terms[:] = 0
        for channel in range(channels):
            drawn = cubic6(reference[channel], (np.intp(0), np.intp(0)), xs, ys)
            above, own, below = template[channel, row - 1], template[channel, row], template[channel, row + 1]
            for col in range(1, cols - 1):
                f, g = own[col], drawn[col]
                fx, fy = (own[col + 1] - own[col - 1]) * half, (below[col] - above[col]) * half
                xx[col] += fx * fx
                xy[col] += fx * fy
                yy[col] += fy * fy
                bx[col] += fx * (f - g)
                by[col] += fy * (f - g)
                residual[col] += (f - g) * (f - g)
                energy[col] += f * f + g * g
        for col in range(1, cols - 1):
            if np.isfinite(bx[col] + by[col]):
                cell = col // CELL
                bx[col] += xx[col] * lag[cell, 0] + xy[col] * lag[cell, 1]
                by[col] += xy[col] * lag[cell, 0] + yy[col] * lag[cell, 1]
                for term in range(7):
                    out[cell, term] += terms[term, col] * share
                out[cell, VALID] += share
    return sums


@kernel
def _in_window(sums: np.ndarray, lags: np.ndarray, radius: int, tolerance: np.float32) -> np.ndarray:
    rows, cols = sums.shape[:2]
    out = np.empty_like(sums)
    area = spread(1 / (radius + 1) ** 4)
    for row in range(rows):
        for col in range(cols):
            x, y, total = lags[row, col, 0], lags[row, col, 1], spread(0.0)
            for i in range(max(row - radius, 0), min(row + radius + 1, rows)):
                height = radius + 1 - abs(i - row)
                for j in range(max(col - radius, 0), min(col + radius + 1, cols)):
                    alike = (lags[i, j, 0] - x) ** 2 + (lags[i, j, 1] - y) ** 2 < tolerance
                    weight = height * (radius + 1 - abs(j - col)) * alike
                    total = total + spread(weight) * load(sums, (i * cols + j) * WIDTH)
            store(out, (row * cols + col) * WIDTH, total * area)
    return out


@kernel
def _solved(sums: np.ndarray, lags: np.ndarray, samples: np.float32) -> tuple[np.ndarray, np.ndarray]:
    best, bound = np.empty_like(lags), np.empty(lags.shape[:2], np.float32)
    for row in range(len(lags)):
        for col in range(lags.shape[1]):
            own = sums[row, col]
            ridge = 0.02 * (own[0] + own[2]) + 1e-4  # along an edge, the lag stays as it is
            xx, xy, yy = own[0] + ridge, own[1], own[2] + ridge
            bx, by = own[3] + ridge * lags[row, col, 0], own[4] + ridge * lags[row, col, 1]
            determinant = xx * yy - xy * xy
            best[row, col, 0] = (yy * bx - xy * by) / determinant
            best[row, col, 1] = (xx * by - xy * bx) / determinant
            bound[row, col] = (xx + yy) / 2 / determinant * (own[RESIDUAL] + 1e-3) / samples
    return best, bound
