"""Block cross-validation and the block jackknife, since the errors of neighbouring matches are correlated."""

import numpy as np

from rae_core.matching.fit.constants import FIT
from rae_core.matching.fit.least_squares import inverse_information
from rae_core.matching.fit.mixture import Mixture
from rae_core.model.polynomial_model import prediction_variance


def spatial_blocks(points: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """Indices of compact groups of points (n, 2) with like total weight, by halving the longer side."""
    blocks = [np.arange(len(points))]
    while 2 * len(blocks) <= min(FIT.most_blocks, weight.sum() / FIT.fewest_per_block):
        halves = []
        for block in blocks:
            if len(block) < 2:
                halves.append(block)
                continue
            along = block[np.argsort(points[block, np.argmax(np.ptp(points[block], axis=0))], kind="stable")]
            running = np.cumsum(weight[along])
            halves += np.split(along, [np.clip(np.searchsorted(running, running[-1] / 2), 1, len(block) - 1)])
        blocks = halves
    return blocks


def _changes(mixture: Mixture, blocks: list[np.ndarray], curvature: np.ndarray) -> np.ndarray:
    """(blocks, n, 2): how the parameters move when each block is left out, by one Newton step."""
    design, pull = mixture.design, mixture.weight(mixture.squares)[:, None] * mixture.residuals
    parts = np.array([(design[block].T * curvature[block]) @ design[block] for block in blocks])
    total = parts.sum(axis=0)
    rest = total - parts + np.eye(len(total)) * (1e-9 * np.trace(total) + 1e-12)
    return -np.linalg.solve(rest, np.array([design[block].T @ pull[block] for block in blocks]))


def held_out_evidence(mixture: Mixture, blocks: list[np.ndarray]) -> np.ndarray:
    """(blocks,): the log likelihood of each block under the model fitted to the others."""
    residuals, design = mixture.residuals.copy(), mixture.design
    for block, change in zip(blocks, _changes(mixture, blocks, mixture.weight(mixture.squares)), strict=True):
        residuals[block] -= design[block] @ change
    evidence = mixture.evidence(np.sum(residuals**2, axis=1))
    return np.array([evidence[block].sum() for block in blocks])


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
