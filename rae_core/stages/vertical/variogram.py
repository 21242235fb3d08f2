"""Errors that are correlated in space, as those of DEMs are over kilometres: their model, and what they do to a fit."""

import math

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import pdist, squareform

from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.record import Correlation, spherical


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
        models.append(squareform(spherical(distances, share * distances.max())) + np.eye(len(at)))
    observed = variogram(np.outer(residuals, residuals))
    scale = observed + VERTICAL.least_spread**2
    sills = nnls(np.array([variogram(in_residuals(model)) / scale for model in models]).T, observed / scale)[0]
    return sum((sill * gain @ model @ gain.T for sill, model in zip(sills, models, strict=True)), np.zeros(1))


def fit_correlation(
    places: np.ndarray, indices: np.ndarray, residuals: np.ndarray, sigmas: np.ndarray
) -> tuple[Correlation, ...]:
    """Spherical models for the covariance of `residuals` (n,) about zero, each of which has its own of `sigmas` (n,).

    `places` (n, 2) are in metres, and `indices` (n, 2) on the lattice of the samples. Each sample is paired with those
    1, 2, 4, ... further along a Z-order curve, which gives pairs at every distance whatever the shape of the ground.
    Pairs are binned by their distance and by their sigmas, which tells an error that grows with the slope from one
    that does not, such as a tilt. The shortest range is the samples' spacing, below which nothing is known.
    """
    order = z_order(indices)
    every = math.ceil(len(order) / VERTICAL.most_pairs) | 1  # odd, to meet each corner of the curve's squares
    gaps = [0, *(2**power for power in range(math.ceil(math.log2(len(order)))))]
    first = np.concatenate([order[: len(order) - gap : every] for gap in gaps])
    second = np.concatenate([order[gap::every] for gap in gaps])
    values = np.clip(residuals / sigmas, -VERTICAL.widest_tail, VERTICAL.widest_tail)
    distances, scales = np.hypot(*(places[first] - places[second]).T), sigmas[first] * sigmas[second]
    spacing = distances[distances > 0].min()
    ranges = spacing * 2.0 ** np.arange(math.ceil(math.log2(distances.max() / spacing)) + 1)
    lag = np.searchsorted(np.geomspace(spacing, ranges[-1], 2 * len(ranges)), distances, side="right")
    bins = 3 * lag + np.searchsorted(np.quantile(scales, [1 / 3, 2 / 3]), scales)
    counts = np.bincount(bins)

    def binned(of_pairs: np.ndarray) -> np.ndarray:
        """The mean of each bin, times the root of its count."""
        return np.bincount(bins, of_pairs)[counts > 0] / np.sqrt(counts[counts > 0])

    shapes = (spherical(distances, each) for each in ranges)
    models = np.array([binned(model) for shape in shapes for model in (shape, shape / scales)])
    sizes = np.maximum(np.linalg.norm(models, axis=1), 1e-30)
    sills = nnls(models.T / sizes, binned(values[first] * values[second]), maxiter=100 * len(models))[0] / sizes
    found = zip(ranges.tolist(), sills.reshape(-1, 2).tolist(), strict=True)
    return tuple(Correlation(reach, *both) for reach, both in found if any(both))


def z_order(indices: np.ndarray) -> np.ndarray:
    """(n,): the order of lattice points (n, 2) along Morton's curve, on which neighbours mostly stay close."""
    code = np.zeros(len(indices), np.int64)
    for bit in range(int(indices.max()).bit_length()):
        rows, cols = ((indices >> bit) & 1).T
        code |= (2 * rows + cols) << 2 * bit
    return np.argsort(code)
