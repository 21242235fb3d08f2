"""Multi-resolution kriging: a Gaussian process whose amplitude is fitted for every scale and place.

A displacement is a sum of B-splines on grids of 1, 2, 4, ... cells, with independent Gaussian coefficients.
Their variances are fitted by MacKay's updates, as local means. Where ground is rigid they fall to zero.
Both components are kriged together, each with its own variances. Arrays are (2, rows, cols).
"""

import math
from dataclasses import dataclass

import numpy as np

from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.evidence import solved, times
from rae_core.matching.dense.splines import (
    Pyramid,
    add_expanded,
    collapse,
    expand,
    fill_reduced,
    local_mean,
    pyramid,
    reduce,
    smoothed,
)
from rae_core.util.jit import kernel, subroutine
from rae_core.util.robust import quantile

_OVERLAP = 0.3  # Σ B² over the splines of a level, at one point
_OWN_SHARE = 0.8  # of a level's degrees of freedom, which the coarser levels do not also have
_MEDIAN_CHI2 = 0.89  # with two degrees of freedom, after a mean over 3 × 3 cells is taken out


@dataclass(frozen=True)
class Posterior:
    """The `mean` and `variance` of the displacement. Cells have `noise` times the variance that they state.

    `error` is about that of a typical cell in pixels, and levels off where matches are too faint to mislead.
    """

    mean: np.ndarray
    variance: np.ndarray
    noise: float
    error: float


def krige(equations: np.ndarray, spacing: int, noise: float | None = None) -> Posterior:
    """From normal equations (5, rows, cols) for the displacement of cells that are `spacing` pixels wide.

    Unlike images show false displacement at every scale, from shadows and change. It is fitted with the rest,
    and only the variance beyond what it explains is taken to be real.
    """
    information, measured, weight = equations[:3], solved(equations), (equations[0] + equations[2]) / 2

    def chi2(fit: np.ndarray) -> np.ndarray:
        return np.sum((measured - fit) * times(information, measured - fit), axis=0)

    nearby, live = local_mean(measured, weight, 1), weight[weight > 0]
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

    coefficients, used = [np.zeros_like(level) for level in prior], robust(local_mean(measured, weight, 2))
    for _ in range(FIELD.iterations):
        coefficients = _solve(used, prior, coefficients, FIELD.steps)
        prior = _with_floor(list(map(_refitted, coefficients, _resolved(used, prior), weights)))
        used = robust(collapse(coefficients))
    coefficients = _solve(used, prior, coefficients, 2 * FIELD.steps)

    error = math.sqrt(cell) / (1 + FIELD.levelling * math.sqrt(cell))
    false = [math.hypot(error * FIELD.nuisance[min(n, 3)], FIELD.least_nuisance) ** 2 for n in range(len(prior))]
    real = _with_floor([np.maximum(level - part, 0) for level, part in zip(prior, false, strict=True)])
    shares = [np.minimum(part / level, 1) for part, level in zip(real, prior, strict=True)]
    mean = collapse([level * share for level, share in zip(coefficients, shares, strict=True)])
    known = [share * part for share, part in zip(shares, _resolved(used, prior), strict=True)]
    return Posterior(mean, _variance(_extrapolated(real, cell, weights), known, weights, spacing), noise, error)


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
        _descend(solution, residual, direction, change, inverse, size / (direction @ change))
        size, last = residual @ change, size
        direction *= size / last
        direction += change
    return [solution[end - level.size : end].reshape(level.shape) for end, level in zip(ends, prior, strict=True)]


@kernel
def _descend(
    solution: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    change: np.ndarray,
    inverse: np.ndarray,
    length: float,
) -> None:
    """A step of this `length`, in one pass over memory. `change` turns into the preconditioned residual."""
    for n in range(len(solution)):
        solution[n] += length * direction[n]
        residual[n] -= length * change[n]
        change[n] = inverse[n] * residual[n]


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
    """MacKay's Σ c² / Σ resolved around each coefficient, drawn towards its median over the scene."""
    power, freedom = smoothed(coefficients**2, FIELD.window), smoothed(_OWN_SHARE * resolved, FIELD.window)
    return _drawn_to_median(power, freedom, weight, FIELD.pseudo_count / (2 * np.pi * FIELD.window))


@kernel
def _drawn_to_median(power: np.ndarray, freedom: np.ndarray, weight: np.ndarray, pull: float) -> np.ndarray:
    """power / freedom, with `pull` more degrees of freedom at its median. That is of some 2000 places, by √weight."""
    out, places = np.empty_like(power), range(0, power[0].size, 1 + power[0].size // 2000)
    ratios, weights = np.empty(len(places)), np.empty(len(places))
    for layer in range(len(power)):
        sums, counts = power[layer].ravel(), freedom[layer].ravel()
        data, result = weight[layer].ravel(), out[layer].ravel()
        for n, place in enumerate(places):
            ratios[n], weights[n] = sums[place] / (counts[place] + 1e-12), math.sqrt(data[place])
        typical = _weighted_median(ratios, weights)
        for n in range(len(result)):
            result[n] = (sums[n] + pull * typical) / (counts[n] + pull) + 1e-10
    return out


@subroutine
def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    """By quickselect, which overwrites both arrays (n,)."""
    count, wanted, pivot = len(values), 0.0, values[0]
    for weight in weights:
        wanted += weight / 2
    while count:
        pivot, below, equal = values[count // 2], 0.0, 0.0
        for n in range(count):
            below, equal = below + weights[n] * (values[n] < pivot), equal + weights[n] * (values[n] == pivot)
        if below < wanted <= below + equal:
            break
        is_lower, kept = wanted <= below, 0
        wanted -= 0 if is_lower else below + equal
        for n in range(count):
            values[kept], weights[kept] = values[n], weights[n]
            kept += values[n] < pivot if is_lower else values[n] > pivot
        count = kept
    return pivot


def _with_floor(variances: Pyramid) -> Pyramid:
    """Ground that bends at one scale also bends a little at the next finer one."""
    levels = [variances[-1]]
    for level in variances[-2::-1]:
        levels.insert(0, np.maximum(level, FIELD.decay * expand(levels[0], level.shape[1], level.shape[2])))
    return levels


def _scene_mean(level: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(2, 1, 1), over the places that have data."""
    return np.sum(level * weight, axis=(1, 2), keepdims=True) / (weight.sum(axis=(1, 2), keepdims=True) + 1e-12)


def _extrapolated(real: Pyramid, hidden: float, weights: Pyramid) -> Pyramid:
    """With the finest levels, which noise hides, continuing the power law of those above them, as relief does.

    The finest also holds what lies within a cell. No level gains more than can be `hidden` in a cell's noise.
    """
    if len(real) < 4:
        return real
    means = np.array(list(map(_scene_mean, real[2:5], weights[2:5])))
    ratios = np.minimum(means[:-1] / (means[1:] + 1e-12), FIELD.roughest)
    # As a cell's noise nears a pixel, the search smooths the third level too, and only the next octave shows the law.
    coarser = ratios[-1] * min(hidden, 1)
    ratio, levels = np.maximum(ratios[0], coarser), real[3:]
    for n, share in ((2, coarser), (1, ratio), (0, _OVERLAP * ratio / (1 - ratio))):
        continued = share * expand(levels[0], real[n].shape[1], real[n].shape[2])
        levels.insert(0, np.clip(continued, real[n], real[n] + hidden))
    return levels


def _variance(real: Pyramid, known: Pyramid, weights: Pyramid, spacing: int) -> np.ndarray:
    """The posterior variance, from coarse to fine: a level that is known also corrects those above it.

    Where there are no data, a level has at least its mean variance over the scene.
    """
    total = np.zeros_like(real[-1])
    for n in reversed(range(len(real))):
        signal, weight = real[n], weights[n]
        gap = np.maximum(_scene_mean(signal, weight) - signal, 0) / (1 + weight / 4**n / FIELD.faint_data) ** 4
        unknown = 1 - known[n] / (1 + (signal / (FIELD.steep * spacing * 2**n) ** 2) ** 2)
        above = total if total.shape == signal.shape else expand(total, signal.shape[1], signal.shape[2])
        total = (_OVERLAP if n else 1) * (signal * unknown + gap) + above * (1 - known[n]) ** 2
    return total
