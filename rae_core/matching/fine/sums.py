"""Sums over cells of 2 × 2 pixels, and over windows of cells: correlation, Gauss-Newton steps and their bound.

Sums are (8, rows, cols). With f and g the template's and the reference's features, e = f − g and u a cell's lag, they
are means over its pixels of: the xx, xy and yy of A = ∇f·∇fᵀ; the x and y of A·u + e·∇f; e²; f² + g²; and validity.
A lag (col, row) takes a template pixel to the reference, which is drawn on the template's grid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from rae_core.imaging.cubic6 import weights
from rae_core.matching.fine.constants import FINE
from rae_core.matching.neighbours import among_alike
from rae_core.util.jit import inner_kernel, kernel
from rae_core.util.lanes import Lanes, if_number, lane, load, multiply_add, spread, total

FINE_CELL = 2
# Layers of the sums: A; what a step needs; e² and f² + g²; and validity.
TENSOR, EQUATIONS, MISFIT, VALID = slice(0, 3), slice(0, 6), slice(5, 7), 7
_FAINT = 0.02  # energy that makes blank ground correlate by zero
_DEPTH = 4  # numbers in an interleaved pixel, so that two pixels fill the lanes


@dataclass(frozen=True)
class Layers:
    """Features (3, rows, cols) of a window of the `template`, and of the `reference` with a `margin` around that."""

    template: np.ndarray
    reference: np.ndarray
    margin: int

    def sums(self, lags: np.ndarray) -> np.ndarray:
        """Those of each cell at its own lag (rows, cols, 2)."""
        sums = np.zeros((8, *lags.shape[:2]), np.float32)
        _fill_sums(*self._interleaved, self.margin, lags, sums)
        return sums

    @cached_property
    def _interleaved(self) -> tuple[np.ndarray, np.ndarray]:
        return _interleave(self.template), _interleave(self.reference)


def correlation(misfit: np.ndarray) -> np.ndarray:
    """k (rows, cols) from the `MISFIT` of a cell's or a window's sums."""
    residual, energy = misfit
    return 1 - (residual + _FAINT) / (energy + _FAINT)


def roundness(tensor: np.ndarray) -> np.ndarray:
    """Of the sums' `TENSOR`: 1 for texture in every direction, 0 for a straight edge, which fits at many lags."""
    xx, xy, yy = tensor
    return 4 * np.maximum(xx * yy - xy**2, 0) / (xx + yy + 1e-6) ** 2


def step(sums: np.ndarray, lags: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """The lags (rows, cols, 2) that fit each window best, and the Cramér-Rao bound on their variance per axis.

    The bound is the residual over the curvature, divided by the number of independent samples in the window.
    """
    return _solved(
        among_alike(sums[EQUATIONS], lags, radius, FINE.same_ground), lags, np.float32(2 * (radius + 1) ** 2)
    )


def refined(layers: Layers, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lags to a fraction of a pixel, and their bound.

    A smaller window sees finer detail, and more noise. The difference of the two bounds is that extra noise, so each
    smaller window counts by the share of its change that this does not explain: a Wiener filter, for each axis.
    """
    widest = 2 * FINE.radii[0] + 1
    for _ in range(FINE.steps):
        sums = layers.sums(lags)
        best, bound = step(sums, lags, FINE.radii[0])
        coarser, coarser_bound = best, bound
        for radius in FINE.radii[1:]:
            finer, finer_bound = step(sums, lags, radius)
            change, noise = finer - coarser, np.maximum(finer_bound - coarser_bound, 0)
            power = ndimage.uniform_filter(change**2, (widest, widest, 1))
            share = np.clip(1 - FINE.change_noise * noise[..., None] / (power + 1e-9), 0, 1)
            best = best + share * change
            bound = bound + noise * (share[..., 0] + share[..., 1]) / 2
            coarser, coarser_bound = finer, finer_bound
        lags = lags + np.clip(best - lags, -FINE.longest_step, FINE.longest_step)
    return lags, bound


@kernel
def _interleave(features: np.ndarray) -> np.ndarray:
    """(rows + 2, cols + 2, `_DEPTH`) with a rim of NaN. A pixel's spare number is zero, or NaN if the others are."""
    _, rows, cols = features.shape
    out = np.full((rows + 2, cols + 2, _DEPTH), np.nan, np.float32)
    for row in range(rows):
        for col in range(cols):
            for channel in range(_DEPTH - 1):
                out[row + 1, col + 1, channel] = features[channel, row, col]
            out[row + 1, col + 1, _DEPTH - 1] = np.float32(0) * features[0, row, col]
    return out


@kernel
def _fill_sums(template: np.ndarray, reference: np.ndarray, margin: int, lags: np.ndarray, sums: np.ndarray) -> None:
    """Both images are interleaved, so the lanes hold the two pixels in a row of a cell."""
    rows, cols = lags.shape[:2]
    below = template.shape[1] * _DEPTH
    half, share = np.float32(0.5), np.float32(1 / FINE_CELL**2)
    for row in range(rows):
        for col in range(cols):
            u, v = lags[row, col, 0], lags[row, col, 1]
            left, top = FINE_CELL * col + margin + 1 + np.floor(u), FINE_CELL * row + margin + 1 + np.floor(v)
            if not (2 <= left < reference.shape[1] - 4 and 2 <= top < reference.shape[0] - 4):
                continue
            drawn = _drawn(reference, int(left), int(top), u - np.floor(u), v - np.floor(v))
            xx = xy = yy = bx = by = residual = energy = valid = spread(0.0)
            for n in range(FINE_CELL):
                at = (FINE_CELL * row + n + 1) * below + (FINE_CELL * col + 1) * _DEPTH
                f, g = load(template, at), drawn[n]
                fx = (load(template, at + _DEPTH) - load(template, at - _DEPTH)) * half
                fy = (load(template, at + below) - load(template, at - below)) * half
                every = f + g + fx + fy
                f, g, fx, fy = if_number(every, f), if_number(every, g), if_number(every, fx), if_number(every, fy)
                xx, xy, yy = xx + fx * fx, xy + fx * fy, yy + fy * fy
                bx, by, residual = bx + fx * (f - g), by + fy * (f - g), residual + (f - g) * (f - g)
                energy, valid = energy + f * f + g * g, valid + if_number(every, 1 / _DEPTH)
            terms = xx, xy, yy, bx + xx * u + xy * v, by + xy * u + yy * v, residual, energy, valid
            for layer in range(8):
                sums[layer, row, col] = total(terms[layer]) * share


@inner_kernel
def _drawn(image: np.ndarray, left: int, top: int, across: float, down: float) -> tuple[Lanes, Lanes]:
    """The two rows of a cell of an interleaved image, a fraction past the pixel (left, top), by the six-point cubic."""
    by_col, by_row = weights(across), weights(down)
    upper = lower = spread(0.0)
    for i in range(7):
        at, line = ((top - 2 + i) * image.shape[1] + left - 2) * _DEPTH, spread(0.0)
        for j in range(6):
            line = multiply_add(lane(by_col, j), load(image, at + j * _DEPTH), line)
        if i < 6:
            upper = multiply_add(lane(by_row, i), line, upper)
        if i > 0:
            lower = multiply_add(lane(by_row, i - 1), line, lower)
    return upper, lower


@kernel
def _solved(sums: np.ndarray, lags: np.ndarray, samples: np.float32) -> tuple[np.ndarray, np.ndarray]:
    best, bound = np.empty_like(lags), np.empty(lags.shape[:2], np.float32)
    for row in range(len(lags)):
        for col in range(lags.shape[1]):
            ridge = 0.02 * (sums[0, row, col] + sums[2, row, col]) + 1e-4  # along an edge, the lag stays as it is
            xx, xy, yy = sums[0, row, col] + ridge, sums[1, row, col], sums[2, row, col] + ridge
            bx, by = sums[3, row, col] + ridge * lags[row, col, 0], sums[4, row, col] + ridge * lags[row, col, 1]
            inverse = 1 / (xx * yy - xy * xy)
            best[row, col, 0] = (yy * bx - xy * by) * inverse
            best[row, col, 1] = (xx * by - xy * bx) * inverse
            bound[row, col] = (xx + yy) / 2 * inverse * (sums[5, row, col] + 1e-3) / samples
    return best, bound
