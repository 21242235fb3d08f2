"""The rate of change at each place: a weighted straight line through the dates."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Epoch:
    """When a scene was taken, in years. It has a `sigma` if only its month or its year is known."""

    year: float
    sigma: float = 0.0


Sample = tuple[Epoch, np.ndarray, np.ndarray]  # with values (axes, ...), NaN for none, and their variance (...)


def fit_rate(samples: Iterable[Sample], common_share: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The slope (axes, ...) and its sigma (...) along one axis; NaN with fewer than two dates.

    The samples are read one at a time. Sigma grows where they scatter about the line by more than chance explains, as
    they do where the rate changes. A `common_share` of the variance from two dates never averages out.
    """
    count = total = mean_time = means = spread = product = squares = np.zeros(())
    vaguest = 0.0
    for epoch, values, variance in samples:  # West's weighted updates, which do not cancel
        time, vaguest = epoch.year, max(vaguest, epoch.sigma)
        valid = np.isfinite(values).all(axis=0) & np.isfinite(variance)
        weight = np.where(valid, 1 / np.maximum(variance, 1e-12, dtype=float), 0)
        share = weight / np.maximum(total + weight, 1e-300)
        later, higher = time - mean_time, np.where(valid, values - means, 0)
        spread = spread + total * share * later**2
        product = product + total * share * later * higher
        squares = squares + total * share * higher**2
        count, total, mean_time, means = (
            count + valid,
            total + weight,
            mean_time + share * later,
            means + share * higher,
        )

    spread = np.where(spread > 0, spread, np.nan)
    slope, freedom = product / spread, np.maximum(count - 2, 0)
    equations = np.maximum(len(slope) * freedom, 1)
    scatter = (np.sum(squares - slope * product, axis=0) - 2 * np.sqrt(2 * equations)) / equations
    of_values = np.maximum(scatter, 1) * (1 + common_share * freedom) / spread
    of_dates = np.sum(slope**2, axis=0) * vaguest**2 * total / 2 / spread
    return slope, np.sqrt(of_values + of_dates)
