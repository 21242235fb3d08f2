"""CE90 over ground whose sigma varies."""

import math

import numpy as np

RAYLEIGH_90 = math.sqrt(-2 * math.log(0.1))  # the CE90 of a round Gaussian error, in sigmas
_QUANTILES, _BISECTIONS = 2000, 40


def circular_error_90(sigmas: np.ndarray) -> float:
    """The radius that holds 90 % of the errors at evenly spread points with these `sigmas` (n,) per axis.

    The length of each error follows Rayleigh's law, so the radius r solves mean(exp(-r² / 2σ²)) = 0.1.
    """
    ranks = (np.arange(_QUANTILES) + 0.5) * len(sigmas) / _QUANTILES
    sample = np.sort(sigmas)[ranks.astype(int)].astype(float)
    variances = sample[sample > 0] ** 2
    low, high = RAYLEIGH_90 * sample[0], RAYLEIGH_90 * sample[-1]
    for _ in range(_BISECTIONS):
        radius = (low + high) / 2
        outside = np.exp(-(radius**2) / (2 * variances)).sum() / _QUANTILES
        low, high = (radius, high) if outside > 0.1 else (low, radius)
    return float(high)


def per_axis(variances: np.ndarray) -> np.ndarray:
    """One variance for a round error, from those (2, ...) along two axes.

    An error along one axis needs (1.96 / 2.45)² of its variance, and not half, to fill the 95 % circle.
    """
    return 0.64 * variances.max(axis=0) + 0.36 * variances.min(axis=0)
