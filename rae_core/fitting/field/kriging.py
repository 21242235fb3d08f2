"""Multi-resolution kriging: a Gaussian process whose amplitude is fitted for every scale and place.

A displacement is a sum of B-splines on grids of 1, 2, 4, ... cells, with independent Gaussian coefficients.
Their variances are fitted by MacKay's updates, as local means. Where ground is rigid they fall to zero.
Both components are kriged together, each with its own variances. Arrays are (2, rows, cols).
"""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.fitting.field.splines import Pyramid, add_expanded, collapse, expand, fill_reduced, pyramid, reduce
from rae_core.imaging.filters import gaussian, local_mean, smoothed, tent
from rae_core.matching.measurements import solved, times
from rae_core.util.jit import kernel
from rae_core.util.robust import quantile

_OVERLAP = 0.3  # Σ B² over the splines of a level, at one point
_OWN_SHARE = 0.8  # of a level's degrees of freedom, which the coarser levels do not also have
_MEDIAN_CHI2 = 0.89  # with two degrees of freedom, after a mean over 3 × 3 cells is taken out


@dataclass(frozen=True)
class Posterior:
    """The `mean` and `variance` of the displacement. Cells have `noise` times the variance that they state.

    `error` is about that of a typical cell in pixels, and saturates where matches are too faint to mislead.
    """

    mean: np.ndarray
    variance: np.ndarray
    noise: float
    error: float


def krige(equations: np.ndarray, noise: float | None = None) -> Posterior:
    """From normal equations (5, rows, cols) for the displacement of the cells.

    Unlike images show false displacement at every scale, from shadows and change. It is fitted with the rest,
    and only the variance beyond what it explains is taken to be real.
    """
    information, measured, weight = equations[:3], solved(equations), (equations[0] + equations[2]) / 2

    def chi2(fit: np.ndarray) -> np.ndarray:
        return np.sum((measured - fit) * times(information, measured - fit), axis=0)

    live = weight[weight > 0]
    nearby = local_mean(measured, weight / live.mean(), tent(1))
    if noise is None:
        strong = weight >= quantile(live, FIELD.weakest_share)
        noise = max(quantile(chi2(nearby)[strong], 0.5) / _MEDIAN_CHI2, 1e-4)
    cell = noise / live.mean()  # the variance of a typical cell
    weights = pyramid(information[::2] / live.mean())
    # The first guess gives the coarse levels all of the variance that is seen, and the two finest ones less.
    amplitude = np.sum(nearby**2 * weight, axis=(1, 2), keepdims=True) / weight.sum() + cell
    prior = [np.ones(level.shape) * amplitude * min(4.0 ** (n - 2), 1) for n, level in enumerate(weights)]

    def robust(fit: np.ndarray) -> np.ndarray:
        return equations / noise * np.minimum((FIELD.degrees + 2) / (FIELD.degrees + chi2(fit) / noise), 1)

    coefficients, used = (
        [np.zeros_like(level) for level in prior],
        robust(local_mean(measured, weight / live.mean(), tent(2))),
    )
    for _ in range(FIELD.iterations):
        coefficients = _solve(used, prior, coefficients, FIELD.steps)
        prior = _with_floor(list(map(_refitted, coefficients, _resolved(used, prior), weights)))
        used = robust(collapse(coefficients))
    coefficients = _solve(used, prior, coefficients, 2 * FIELD.steps)

    error = math.sqrt(cell) / (1 + FIELD.saturation * math.sqrt(cell))
    false = [math.hypot(error * FIELD.nuisance[min(n, 3)], FIELD.least_motion / 2) ** 2 for n in range(len(prior))]
    real = _with_floor([np.maximum(level - part, 0) for level, part in zip(prior, false, strict=True)])
    shares = [np.minimum(part / level, 1) for part, level in zip(real, prior, strict=True)]
    mean = collapse([level * share for level, share in zip(coefficients, shares, strict=True)])
    known = [share * part for share, part in zip(shares, _resolved(used, prior), strict=True)]
    return Posterior(mean, _variance(real, known, weights), noise, error)


def _solve(equations: np.ndarray, prior: Pyramid, start: Pyramid, steps: int) -> Pyramid:
    """(BᵀAB + prior⁻¹)·c = Bᵀb, by conjugate gradients with a diagonal preconditioner."""
    ends, shapes = np.cumsum([level.size for level in prior]).tolist(), np.array([level.shape for level in prior])

    def flat(levels: Pyramid) -> np.ndarray:
        return np.concatenate([level.ravel() for level in levels])

    precision, solution, (finest, *coarser) = 1 / flat(prior), flat(start), pyramid(equations[:3:2])
    inverse = 1 / (precision + flat([finest, *(_OVERLAP * level for level in coarser)]))
    residual = flat(pyramid(equations[3:])) - _product(solution, shapes, equations, precision)
    direction = inverse * residual
    size = residual @ direction
    for _ in range(steps):
        if size < 0.01 + 2e-5 * finest.size:  # in units of χ²
            break
        change = _product(direction, shapes, equations, precision)
        length = size / (direction @ change)
        solution += length * direction
        residual -= length * change
        preconditioned = inverse * residual
        size, last = residual @ preconditioned, size
        direction *= size / last
        direction += preconditioned
    return [solution[end - level.size : end].reshape(level.shape) for end, level in zip(ends, prior, strict=True)]


@kernel
def _product(vector: np.ndarray, shapes: np.ndarray, equations: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """(BᵀAB + precision)·vector, for a flattened pyramid whose levels have the `shapes` (levels, 3)."""
    work, levels, start = vector.copy(), [], 0
    for layers, rows, cols in shapes:
        levels.append(work[start : start + layers * rows * cols].reshape(layers, rows, cols))
        start += layers * rows * cols
    for n in range(len(levels) - 1, 0, -1):
        add_expanded(levels[n], levels[n - 1])
    finest = levels[0]
    for row in range(finest.shape[1]):
        for col in range(finest.shape[2]):
            x, y = finest[0, row, col], finest[1, row, col]
            finest[0, row, col] = equations[0, row, col] * x + equations[1, row, col] * y
            finest[1, row, col] = equations[1, row, col] * x + equations[2, row, col] * y
    for n in range(len(levels) - 1):
        fill_reduced(levels[n], levels[n + 1])
    for n in range(len(work)):
        work[n] += precision[n] * vector[n]
    return work


def _resolved(equations: np.ndarray, prior: Pyramid) -> Pyramid:
    """The share of each coefficient's variance that the data determine. To a level, the finer ones are noise."""
    weight, shares = equations[:3:2], []
    for n, variance in enumerate(prior):
        odds = variance * weight * (_OVERLAP if n else 1.0)
        shares.append(odds / (1 + odds))
        weight = reduce(weight / (1 + odds))
    return shares


def _refitted(coefficients: np.ndarray, resolved: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """MacKay's Σ c² / Σ resolved around each coefficient, shrunk towards its geometric mean over the scene."""
    taps = gaussian(FIELD.variance_width)
    power, freedom = smoothed(coefficients**2, taps), smoothed(_OWN_SHARE * resolved, taps)
    typical = np.exp(_scene_mean(np.log(power / (freedom + 1e-12) + 1e-12), np.sqrt(weight)))
    prior_freedom = FIELD.pseudo_count / (4 * np.pi * FIELD.variance_width**2)
    return (power + prior_freedom * typical) / (freedom + prior_freedom) + 1e-10


def _with_floor(variances: Pyramid) -> Pyramid:
    """Ground that bends at one scale also bends a little at the next finer one."""
    levels = [variances[-1]]
    for level in variances[-2::-1]:
        levels.insert(0, np.maximum(level, FIELD.decay * expand(levels[0], level.shape[1], level.shape[2])))
    return levels


def _scene_mean(level: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(2, 1, 1), over the places that have data."""
    return np.sum(level * weight, axis=(1, 2), keepdims=True) / (weight.sum(axis=(1, 2), keepdims=True) + 1e-12)


def _variance(real: Pyramid, known: Pyramid, weights: Pyramid) -> np.ndarray:
    """The posterior variance, from coarse to fine: a level that is known also corrects those above it.

    Where there are no data, a level has at least its mean variance over the scene.
    """
    total = np.zeros_like(real[-1])
    for n in reversed(range(len(real))):
        signal, weight = real[n], weights[n]
        gap = np.maximum(_scene_mean(signal, weight) - signal, 0) / (1 + weight / 4**n / FIELD.faint_data) ** 4
        above = total if total.shape == signal.shape else expand(total, signal.shape[1], signal.shape[2])
        total = (_OVERLAP if n else 1) * (signal * (1 - known[n]) + gap) + above * (1 - known[n]) ** 2
    return total
