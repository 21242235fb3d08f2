"""Where the covariance is not to be believed: the model does not fit, or no match is near."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import InlierSolution
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.em.least_squares import inverse_information
from rae_core.stages.em.neighbours import shared_displacement


@dataclass(frozen=True)
class Misfit:
    """Per node, in pixels per axis: what the model misses, and what extrapolation may add.

    `fine` holds everywhere: it is displacement on a scale too small to map.
    """

    residual: np.ndarray
    extrapolation: np.ndarray
    uncovered: np.ndarray
    fine: float


def find_misfit(solution: InlierSolution, matches: Matches, nodes: np.ndarray, heights: np.ndarray) -> Misfit:
    """At template `nodes` (n, 2), which span the overlap, with their `heights`."""
    model, guide = solution.fit.model, solution.guide.model
    smooth = np.sum((guide.predict(nodes, heights) - model.predict(nodes, heights)) ** 2, axis=1) / 2
    residuals = matches.reference - guide.predict(matches.template, matches.height)
    # Ground that moved still correlates as well as inliers do; chance peaks mostly do not.
    strength = np.abs(matches.correlation)
    credible = strength >= np.quantile(strength[solution.inlier], 0.1)
    credible &= solution.inlier | (np.linalg.norm(residuals, axis=1) < ACCURACY.farthest)
    tree, residuals = KDTree(matches.template[credible]), residuals[credible]
    fine = _fine_variance(tree, residuals, solution.inlier[credible])
    local = _local_variance(tree, residuals, nodes)

    # Away from the inliers nothing shows that this order suffices, so the next one's variance takes over.
    inliers = matches.template[
        solution.inlier & (solution.weight > ACCURACY.faint * np.median(solution.weight[solution.inlier]))
    ]
    diagonal = math.hypot(*np.ptp(nodes, axis=0))
    near = max(ACCURACY.near * diagonal, 2 * math.sqrt(np.prod(np.ptp(inliers, axis=0)) / len(inliers)))
    distance = KDTree(inliers).query(nodes, 3)[0][:, -1]
    richer = model.with_order(model.order + 1)
    covariance = inverse_information(richer.design(matches.template, matches.height), solution.weight)
    extra = prediction_variance(richer.design(nodes, heights), covariance) * np.clip(distance / near - 1, 0, 1)
    return Misfit(np.sqrt(smooth + local), np.sqrt(extra), distance > 2 * near, math.sqrt(fine))


def _local_variance(tree: KDTree, residuals: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Where the matches around a node agree on a displacement of their own, outliers or not."""
    size, error = shared_displacement(residuals[tree.query(nodes, min(ACCURACY.neighbours, len(residuals)))[1]])
    return np.where(
        size > np.maximum(ACCURACY.significant * error + ACCURACY.material / 2, ACCURACY.material), size**2 / 2, 0
    )


def _fine_variance(tree: KDTree, residuals: np.ndarray, inlier: np.ndarray) -> float:
    """What neighbouring inliers share: displacement on a scale too fine to map, as of unmodelled relief.

    Only the part that is both significant and material counts, so that sigma does not jump at a threshold.
    """
    nearest = tree.query(tree.data, 2)[1][:, 1]
    products = np.sum(residuals * residuals[nearest], axis=1)[inlier & inlier[nearest]] / 2
    if len(products) < 20:
        return 0.0
    shared = float(products.mean())
    error = float(products.std()) * math.sqrt(2 / len(products))  # most pairs are counted from both ends
    return max(shared - max(ACCURACY.significant * error, ACCURACY.material**2), 0.0)
