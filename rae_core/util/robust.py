"""Robust statistics."""

from collections.abc import Iterable

import numpy as np

MAD_TO_SIGMA = 1.4826  # of a Gaussian
MEDIAN_DISTANCE = 1.18  # of a round Gaussian, in sigmas


def epanechnikov(residuals: np.ndarray, width: float) -> np.ndarray:
    """max(1 − |r|² / width², 0) for residual vectors (..., 2): the support that each gives to a model."""
    return np.maximum(1 - np.sum(residuals**2, axis=-1) / width**2, 0)


def tukey_weights(residuals: np.ndarray, width: float) -> np.ndarray:
    """Tukey's biweight (1 − |r|² / width²)² for residual vectors (..., 2), and zero beyond `width`."""
    return epanechnikov(residuals, width) ** 2


def quantile(values: np.ndarray, share: float) -> float:
    """NumPy's, of one or more numbers without NaN, in a fraction of its time."""
    place = share * (values.size - 1)
    lower = int(place)
    ordered = np.partition(values, lower, axis=None)
    low = float(ordered[lower])
    return low + (place - lower) * (float(ordered[lower + 1 :].min()) - low) if place > lower else low


def row_medians(values: np.ndarray) -> np.ndarray:
    """`np.nanmedian` along the last axis, in a fraction of its time."""
    ordered, counts = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, place, -1)[..., 0] for place in ((counts - 1) // 2, counts // 2))
    return (lower + upper) / 2


def robust_spread(values: np.ndarray) -> float:
    """The normalised median absolute deviation (NMAD), which is the standard deviation of a Gaussian."""
    return MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


def ramp(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """A soft threshold: 0 up to the first of the `ends`, 1 from the second, and linear between them."""
    return np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)


def reweighted_fit(
    design: np.ndarray, values: np.ndarray, start: np.ndarray, widths: Iterable[float], weight: np.ndarray | float = 1.0
) -> np.ndarray:
    """Parameters (terms, axes) for `values` (n, axes): a step of least squares under Tukey's weights of each width.

    `design` is (n, terms), and `weight` (n,) is that of each value beforehand.
    """
    parameters = start
    for width in widths:
        residuals = values - design @ parameters
        weighted = design.T * (weight * tukey_weights(residuals, width))
        parameters = parameters + np.linalg.lstsq(weighted @ design, weighted @ residuals)[0]
    return parameters


def sampled_fits(design: np.ndarray, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """(trials, terms, axes): the least-squares fit to each of the `samples` (trials, size) of rows, as in RANSAC."""
    return np.linalg.pinv(design[samples]) @ values[samples]
