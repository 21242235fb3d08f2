"""EM for the calibrated estimator: heavy-tailed inliers of unknown efficiency, among uniform outliers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rae_core.fitting.polynomial.constants import FIT
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.util.jit import kernel, subroutine
from rae_core.util.robust import quantile


@dataclass(frozen=True)
class Mixture:
    """A fitted model. An inlier's error is Student's t, whose squared `scale` (n,) is gain·σ_PC² + scatter², in px².

    `share` (n,) is the prior probability of an inlier. `residuals` (n, 2) are those of the model.
    """

    model: PolynomialModel
    matches: Matches
    share: np.ndarray
    gain: float
    scale: np.ndarray
    residuals: np.ndarray

    @cached_property
    def design(self) -> np.ndarray:
        return self.model.design(self.matches.template, self.matches.height)

    @cached_property
    def squares(self) -> np.ndarray:
        return np.sum(self.residuals**2, axis=1)

    @property
    def probability(self) -> np.ndarray:
        odds = self.odds(self.squares)
        return odds / (1 + odds)

    @property
    def variance(self) -> np.ndarray:
        """(n,): an inlier's variance per axis, in px². How far that exceeds `scale` is measured on the inliers."""
        return self.scale * np.average(self.squares / (2 * self.scale), weights=self.probability)

    def odds(self, squares: np.ndarray) -> np.ndarray:
        return _odds(squares, self.scale, self.matches.zone, self.share)

    def evidence(self, squares: np.ndarray) -> np.ndarray:
        """Each match's log likelihood at these squared residuals, over that of an outlier."""
        return np.log1p(self.odds(squares)) + np.log1p(-self.share)

    def weight(self, squares: np.ndarray) -> np.ndarray:
        odds = self.odds(squares)
        return odds / (1 + odds) * _tail_factor(squares, self.scale) / self.scale


def _odds(squares: np.ndarray, scale: np.ndarray, zone: np.ndarray, share: np.ndarray) -> np.ndarray:
    density = (1 + squares / (FIT.degrees * scale)) ** (-FIT.degrees / 2 - 1) / (2 * np.pi * scale)
    return share / (1 - share) * density * np.pi * zone**2


def _tail_factor(squares: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return (FIT.degrees + 2) / (FIT.degrees + squares / scale)


def fit_mixture(start: PolynomialModel, matches: Matches, allowed: np.ndarray | None = None) -> Mixture:
    """Refine `start`. Inliers are judged by their leave-one-out residuals, so that none vouches for itself.

    Matches that are not `allowed` are outliers.
    """
    allowed = np.ones(len(matches), bool) if allowed is None else allowed
    design = start.design(matches.template, matches.height)
    parameters, prior = np.array(start.parameters, float, order="C"), np.square(matches.sigma, dtype=float)
    residuals = matches.reference - design @ parameters
    squares = np.sum(residuals**2, axis=1)
    typical = quantile(squares, 0.3) + FIT.least_scatter**2
    # Chance peaks have poor bounds, so each class of bound has its own share of inliers.
    class_count = min(max(len(prior) // FIT.matches_per_class, 1), FIT.bound_classes)
    classes = np.argsort(np.argsort(prior, kind="stable")) * class_count // len(prior)
    share, gain, scatter = 0.5 * allowed, typical / 2 / quantile(prior, 0.5), typical / 2
    design, zone, residuals = (np.ascontiguousarray(each, float) for each in (design, matches.zone, residuals))
    gain, scatter = _iterate(
        design, prior, zone, classes, allowed, gain, scatter, share, squares, residuals, parameters
    )
    return Mixture(start.with_parameters(parameters), matches, share, gain, gain * prior + scatter, residuals)


@kernel
def _iterate(
    design: np.ndarray,
    prior: np.ndarray,
    zone: np.ndarray,
    classes: np.ndarray,
    allowed: np.ndarray,
    gain: float,
    scatter: float,
    share: np.ndarray,
    squares: np.ndarray,
    residuals: np.ndarray,
    parameters: np.ndarray,
) -> tuple[float, float]:
    """EM until it settles. It updates the last four arrays in place, and returns the gain and the scatter."""
    count, terms = design.shape
    probability, weight = np.empty(count), np.empty(count)
    covariance, step = np.empty((terms, terms)), np.empty((terms, 2))
    for _ in range(FIT.mixture_iterations):
        gain, scatter, changed = _expect(squares, prior, zone, share, gain, scatter, probability, weight)
        inliers, sizes, drift = np.zeros(FIT.bound_classes), np.zeros(FIT.bound_classes), 0.0
        for n in range(count):
            inliers[classes[n]] += probability[n]
            sizes[classes[n]] += allowed[n]
        for n in range(count):
            last, share[n] = share[n], (inliers[classes[n]] + 1) / (sizes[classes[n]] + 2) * allowed[n]
            drift = max(drift, abs(share[n] - last))
        moved = _maximise(design, weight, residuals, squares, covariance, step)
        for term in range(terms):
            parameters[term, 0] += step[term, 0]
            parameters[term, 1] += step[term, 1]
        if moved < 0.02 and changed < 0.01 and drift < 0.003:
            break
    return gain, scatter


@subroutine
def _expect(
    squares: np.ndarray,
    prior: np.ndarray,
    zone: np.ndarray,
    share: np.ndarray,
    gain: float,
    scatter: float,
    probability: np.ndarray,
    weight: np.ndarray,
) -> tuple[float, float, float]:
    """Fill each match's `probability` and `weight`, as `Mixture` defines them. All arrays are (n,).

    Returns the next gain and scatter, and the largest share by which they change a match's scale.
    """
    by_prior = priors = by_precision = precisions = 0.0
    for n in range(len(squares)):
        scale = gain * prior[n] + scatter
        density = (1 + squares[n] / (FIT.degrees * scale)) ** (-FIT.degrees // 2 - 1) / (2 * scale)
        odds = share[n] / (1 - share[n]) * density * zone[n] * zone[n]
        tail = (FIT.degrees + 2) / (FIT.degrees + squares[n] / scale)
        probability[n] = odds / (1 + odds)
        precision, observed = probability[n] / scale, tail * squares[n] / (2 * scale)
        weight[n] = precision * tail
        by_prior += precision * prior[n] * observed
        priors += precision * prior[n]
        by_precision += precision * observed
        precisions += precision
    next_gain = gain * by_prior / priors
    next_scatter = max(scatter * by_precision / precisions, FIT.least_scatter**2)
    changed = 0.0
    for n in range(len(prior)):
        changed = max(changed, abs((next_gain * prior[n] + next_scatter) / (gain * prior[n] + scatter) - 1))
    return next_gain, next_scatter, changed


@subroutine
def _maximise(
    design: np.ndarray,
    weight: np.ndarray,
    residuals: np.ndarray,
    squares: np.ndarray,
    covariance: np.ndarray,
    step: np.ndarray,
) -> float:
    """One step of weighted least squares with `design` (n, terms). Returns its largest term in standard errors.

    It fills `covariance` (terms, terms) and `step` (terms, 2), takes the step off the `residuals` (n, 2), and fills
    `squares` (n,) with the squared leave-one-out residuals.
    """
    count, terms = design.shape
    covariance[:] = 0
    for n in range(count):
        for i in range(terms):
            weighted = weight[n] * design[n, i]
            for j in range(i + 1):
                covariance[i, j] += weighted * design[n, j]
    for i in range(terms):
        for j in range(i):
            covariance[j, i] = covariance[i, j]
        step[i, 0] = step[i, 1] = 0.0
    _invert(covariance)

    for n in range(count):
        leverage = 0.0
        for i in range(terms):
            pull = 0.0
            for j in range(terms):
                pull += covariance[i, j] * design[n, j] * weight[n]
            step[i, 0] += pull * residuals[n, 0]
            step[i, 1] += pull * residuals[n, 1]
            leverage += pull * design[n, i]
        squares[n] = 1 - min(leverage, 0.99)
    for n in range(count):
        for i in range(terms):
            residuals[n, 0] -= design[n, i] * step[i, 0]
            residuals[n, 1] -= design[n, i] * step[i, 1]
        squares[n] = (residuals[n, 0] * residuals[n, 0] + residuals[n, 1] * residuals[n, 1]) / (squares[n] * squares[n])
    moved = 0.0
    for i in range(terms):
        moved = max(moved, max(abs(step[i, 0]), abs(step[i, 1])) / math.sqrt(covariance[i, i]))
    return moved


@subroutine
def _invert(information: np.ndarray) -> None:
    """In place, by Gauss-Jordan elimination, with the ridge of `inverse_information`. NumPy's is slow to compile."""
    terms, trace = len(information), 0.0
    for i in range(terms):
        trace += information[i, i]
    for i in range(terms):
        information[i, i] += 1e-12 * trace + 1e-12
    for k in range(terms):
        pivot, information[k, k] = information[k, k], 1.0
        for j in range(terms):
            information[k, j] /= pivot
        for i in range(terms):
            if i != k:
                factor, information[i, k] = information[i, k], 0.0
                for j in range(terms):
                    information[i, j] -= factor * information[k, j]
