"""Fitting the weights of sigma's terms to check points, and testing them on sites that the fit has not seen."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rae_core.model.variances import Variances
from rae_core.products.measures import CIRCLE_95

_MISS_COST = 20  # of the interval score: 1 / (1 − 0.95)
_LARGEST_ERROR = 30  # pixels: a blunder counts as no more
_SHRINKAGE = 0.1  # the penalty on a log weight's square, against the sum of the sites' log scores
_STEPS = 40


@dataclass(frozen=True)
class Sample:
    """One result at its check points: the length (n,) of each `error`, and the `terms` (n,) of sigma there.

    `truth_sigma` is the points' own error per axis. Results of one `site` are held out together.
    """

    site: str
    error: np.ndarray
    terms: Variances
    truth_sigma: float = 0.0

    def radius(self, factors: dict[str, float]) -> np.ndarray:
        """(n,): of the 95 % circle, once the terms are multiplied by these factors."""
        return CIRCLE_95 * np.sqrt(self.terms.weighted(factors).total + self.truth_sigma**2 + 1e-12)

    def in_circle(self, factors: dict[str, float]) -> float:
        return float(np.mean(self.error < self.radius(factors)))

    def score(self, factors: dict[str, float], miss_cost: float = _MISS_COST) -> float:
        """Gneiting and Raftery's interval score, in pixels. It is least where the circle is true, and small."""
        radius = self.radius(factors)
        return float(np.mean(radius + miss_cost * np.maximum(self.error.clip(max=_LARGEST_ERROR) - radius, 0)))


def fit_factors(samples: Sequence[Sample], names: Collection[str], miss_cost: float = _MISS_COST) -> dict[str, float]:
    """For the terms of these `names`, the factors that minimise the sum over the sites of their mean log score.

    That is a quantile regression of the error on the radius. It is solved for the factors' logarithms, by iteratively
    reweighted ridge regression. They share one common part, from which a term departs only as far as the data demand.
    """
    from sklearn.linear_model import Ridge

    basis = np.column_stack([np.eye(len(names)), np.full(len(names), 3.0)])
    parameters, results_at = np.zeros(len(names) + 1), Counter(sample.site for sample in samples)
    shares = np.concatenate([np.full(len(sample.error), 1 / results_at[sample.site]) for sample in samples])
    for _ in range(_STEPS):
        factors = dict(zip(names, np.exp(basis @ parameters).tolist(), strict=True))
        parts = [_linearised(sample, factors, miss_cost) for sample in samples]
        slopes, residuals, weights = map(np.concatenate, zip(*parts, strict=True))
        design = slopes @ basis
        ridge = Ridge(_SHRINKAGE, fit_intercept=False).fit(design, residuals + design @ parameters, weights * shares)
        parameters += np.clip(ridge.coef_ - parameters, -0.2, 0.2)
    return dict(zip(names, np.exp(basis @ parameters).tolist(), strict=True))


def _linearised(
    sample: Sample, factors: dict[str, float], miss_cost: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The radius' slopes (n, terms) by the log factors, its residuals (n,), and weights (n,) for their squares."""
    radius, terms = sample.radius(factors), sample.terms.weighted(factors).as_dict()
    slopes = np.column_stack([terms.get(name, 0) * CIRCLE_95**2 / (2 * radius) for name in factors])
    residuals = sample.error.clip(max=_LARGEST_ERROR) - radius
    cost = np.where(residuals > 0, miss_cost - 1, 1) / (len(radius) * sample.score(factors, miss_cost))
    return slopes, residuals, cost / (2 * np.maximum(np.abs(residuals), 0.02 * radius))


def held_out_factors(
    samples: Sequence[Sample], names: Collection[str], miss_cost: float = _MISS_COST
) -> list[dict[str, float]]:
    """For each sample, the factors that were fitted without its site. There are up to ten folds."""
    from sklearn.model_selection import GroupKFold

    sites = [sample.site for sample in samples]
    found: dict[int, dict[str, float]] = {}
    for fitted, tested in GroupKFold(min(len(set(sites)), 10)).split(sites, groups=sites):
        found |= dict.fromkeys(tested.tolist(), fit_factors([samples[n] for n in fitted], names, miss_cost))
    return [found[n] for n in range(len(samples))]
