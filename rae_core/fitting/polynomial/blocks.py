"""Block cross-validation and the block jackknife, since the errors of neighbouring matches are correlated."""

import numpy as np

from rae_core.fitting.polynomial.constants import FIT
from rae_core.fitting.polynomial.least_squares import inverse_information
from rae_core.fitting.polynomial.mixture import Mixture
from rae_core.model.polynomial_model import prediction_variance


def spatial_blocks(points: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The block (n,) of each point (n, 2): compact groups with like total weight, by halving the longer side."""
    order, starts = np.arange(len(points)), np.zeros(1, int)
    while 2 * len(starts) <= min(FIT.most_blocks, weight.sum() / FIT.fewest_per_block):
        sizes, placed = np.diff(starts, append=len(points)), points[order]
        axes = np.argmax(np.maximum.reduceat(placed, starts) - np.minimum.reduceat(placed, starts), axis=1)
        along = np.where(axes.repeat(sizes), placed[:, 1], placed[:, 0])
        order = order[np.lexsort((along, starts.repeat(sizes)))]
        running = np.concatenate([[0], np.cumsum(weight[order])])
        middles = np.searchsorted(running, (running[starts] + running[starts + sizes]) / 2) - 1
        starts = np.union1d(starts, np.clip(middles, starts + 1, starts + sizes - 1))
    numbers = np.empty(len(points), int)
    numbers[order] = np.arange(len(starts)).repeat(np.diff(starts, append=len(points)))
    return numbers


def _changes(mixture: Mixture, blocks: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """(blocks, terms, 2): how the parameters move when each block is left out, by one Newton step."""
    design, pull = mixture.design, mixture.weight(mixture.squares)[:, None] * mixture.residuals
    order = np.argsort(blocks, kind="stable")
    starts = np.flatnonzero(np.diff(blocks[order], prepend=-1))
    own = np.vstack([design.T * curvature, pull.T])[:, order]
    sums = np.array([np.add.reduceat(term * own, starts, axis=1) for term in design.T[:, order]]).transpose(2, 0, 1)
    parts, pulls = sums[..., :-2], sums[..., -2:]
    total = parts.sum(axis=0)
    rest = total - parts + np.eye(len(total)) * (1e-9 * np.trace(total) + 1e-12)
    return -np.linalg.solve(rest, pulls)


def held_out_evidence(mixture: Mixture, blocks: np.ndarray) -> np.ndarray:
    """(blocks,): the log likelihood of each block under the model fitted to the others."""
    changes = _changes(mixture, blocks, mixture.weight(mixture.squares))[blocks]
    residuals = mixture.residuals - np.einsum("ni,nia->na", mixture.design, changes)
    return np.bincount(blocks, mixture.evidence(np.sum(residuals**2, axis=1)))


def is_significant(gains: np.ndarray) -> bool:
    """Whether the gains (blocks,) of one model over another are positive beyond chance."""
    return len(gains) > 3 and bool(gains.mean() > FIT.significant * gains.std(ddof=1) / np.sqrt(len(gains)))


def calibrated_weights(mixture: Mixture) -> tuple[np.ndarray, float]:
    """Weights whose inverse information is the calibrated R_c, and the inflation due to correlation.

    R_c keeps the shape of the weighted fit. Its size is the larger of a sandwich over matches and a
    jackknife over blocks, each averaged over the matches' positions.
    """
    design, squares = mixture.design, mixture.squares
    weight = mixture.weight(squares)
    # A robust fit gives way more easily than its weights say: its curvature is d(weight·r)/dr.
    stiffness = float(np.sum(weight + (mixture.weight(squares * 1.01) - weight) / 0.01) / weight.sum())
    curvature = weight * max(stiffness, FIT.least_stiffness)
    covariance = inverse_information(design, curvature)
    moment = design.T @ design / len(design)

    own = np.minimum(curvature * prediction_variance(design, covariance), 0.9)
    spread = (design.T * (weight**2 * squares / 2 / (1 - own) ** 2)) @ design
    independent = np.sum(covariance @ spread @ covariance * moment)
    changes = _changes(mixture, spatial_blocks(mixture.matches.template, mixture.probability), curvature)
    jackknife = np.einsum("bia,bja,ij->", changes, changes, moment) / 2 * (1 - 1 / len(changes))

    nominal = np.sum(covariance * moment)
    independent = max(independent, nominal / 2)  # identical images have no residuals at all
    return curvature * nominal / max(independent, jackknife), float(max(1.0, jackknife / independent))
