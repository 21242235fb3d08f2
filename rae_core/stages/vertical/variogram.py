"""The covariance of a fit to errors that are correlated in space, as those of DEMs are over kilometres."""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import pdist, squareform

from rae_core.stages.vertical.constants import VERTICAL


def correlated_covariance(design: np.ndarray, weight: np.ndarray, residuals: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(terms, terms) of a weighted fit to n cells: H·K·Hᵀ, where H = (XᵀWX)⁻¹XᵀW.

    `design` is X (n, terms), and `at` (n, 2) the cells' positions. K is a nugget plus spherical models of fixed
    ranges, whose sills are fitted to the variogram of the `residuals`. The fit has absorbed part of each model,
    so each is compared as it would look in residuals. An error that is the same everywhere is the offset itself.
    """
    gain = np.linalg.pinv((design.T * weight) @ design) @ (design.T * weight)
    distances = pdist(at)
    if len(at) < VERTICAL.cells_per_term * design.shape[1]:  # too few for a variogram, so they count as one
        cell_variance = np.sum(residuals**2) / max(len(at) - design.shape[1], 1)
        return gain @ gain.T * len(at) * cell_variance
    edges = np.geomspace(distances.min(), distances.max(), VERTICAL.lags + 1)[1:-1]
    lag = np.searchsorted(edges, distances)
    pair_weight = squareform(np.outer(weight, weight), checks=False)
    counts = np.bincount(lag, pair_weight)

    def variogram(products: np.ndarray) -> np.ndarray:
        halves = squareform(np.add.outer(np.diag(products), np.diag(products)) / 2 - products, checks=False)
        return np.bincount(lag, pair_weight * halves)[counts > 0] / counts[counts > 0]

    def in_residuals(covariance: np.ndarray) -> np.ndarray:
        left = covariance - design @ (gain @ covariance)
        return left - left @ gain.T @ design.T

    models = [np.diag(1 / weight)]
    for share in VERTICAL.ranges:
        scaled = np.minimum(distances / (share * distances.max()), 1)
        models.append(squareform(1 - scaled * (1.5 - 0.5 * scaled**2)) + np.eye(len(at)))
    observed = variogram(np.outer(residuals, residuals))
    scale = observed + VERTICAL.least_spread**2
    sills = nnls(np.array([variogram(in_residuals(model)) / scale for model in models]).T, observed / scale)[0]
    return sum((sill * gain @ model @ gain.T for sill, model in zip(sills, models, strict=True)), np.zeros(1))
