"""EM for the calibrated estimator: heavy-tailed inliers of unknown efficiency, among uniform outliers."""

from dataclasses import dataclass

import numpy as np

from rae_core.matching.fit.constants import FIT
from rae_core.matching.fit.least_squares import inverse_information
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance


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

    @property
    def design(self) -> np.ndarray:
        return self.model.design(self.matches.template, self.matches.height)

    @property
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
    parameters, prior = start.parameters, matches.sigma**2
    residuals = matches.reference - design @ parameters
    squares = np.sum(residuals**2, axis=1)
    typical = float(np.quantile(squares, 0.3)) + FIT.least_scatter**2
    # Chance peaks have poor bounds, so each class of bound has its own share of inliers.
    classes = (
        np.argsort(np.argsort(prior, kind="stable"))
        * min(max(len(prior) // FIT.matches_per_class, 1), FIT.bound_classes)
        // len(prior)
    )
    share, gain, scatter = 0.5 * allowed, typical / 2 / float(np.median(prior)), typical / 2
    for _ in range(FIT.mixture_iterations):
        scale = gain * prior + scatter
        odds = _odds(squares, scale, matches.zone, share)
        probability, tail = odds / (1 + odds), _tail_factor(squares, scale)
        precision, observed = probability / scale, tail * squares / (2 * scale)
        gain *= float((precision * prior) @ observed / (precision @ prior))
        scatter = max(scatter * float(precision @ observed / precision.sum()), FIT.least_scatter**2)
        last_share, share = (
            share,
            ((np.bincount(classes, probability) + 1) / (np.bincount(classes, allowed) + 2))[classes] * allowed,
        )

        weight = precision * tail
        covariance = inverse_information(design, weight)
        step = covariance @ (design.T * weight) @ residuals
        parameters, residuals = parameters + step, residuals - design @ step
        own = np.minimum(weight * prediction_variance(design, covariance), 0.99)
        squares = np.sum(residuals**2, axis=1) / (1 - own) ** 2
        moved = np.abs(step / np.sqrt(np.diag(covariance))[:, None]).max()
        changed = np.abs((gain * prior + scatter) / scale - 1).max()
        if moved < 0.02 and changed < 0.01 and np.abs(share - last_share).max() < 0.003:
            break
    return Mixture(start.with_parameters(parameters), matches, share, gain, gain * prior + scatter, residuals)
