"""The variance of ground that lies far from any match."""

import math

import numpy as np
from scipy.spatial import KDTree

from rae_core.fitting.polynomial.least_squares import inverse_information
from rae_core.geometry.grid import lattice
from rae_core.imaging.filters import gaussian, local_mean
from rae_core.model.correspondences import Matches
from rae_core.model.field import FieldEstimate
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import InlierSolution
from rae_core.stages.accuracy.constants import ACCURACY


def extrapolation(
    pair: Pair, solution: InlierSolution, matches: Matches, checked: FieldEstimate
) -> tuple[np.ndarray, np.ndarray]:
    """That variance, and whether the ground is uncovered, at nodes (rows, cols) from corner to corner of the template.

    Away from the inliers and from confirmed ground nothing shows that this order suffices, so the next one's
    variance takes over.
    """
    side, weight = ACCURACY.widening_nodes[0], solution.weight
    nodes = lattice(pair.template.shape, side).reshape(side, side, 2)
    inliers = matches.template[solution.inlier & (weight > ACCURACY.faint * np.median(weight[solution.inlier]))]
    spacing = math.sqrt(np.prod(np.ptp(inliers, axis=0)) / len(inliers))
    near = max(ACCURACY.near * math.hypot(*pair.template.shape), 2 * spacing)
    distance = KDTree(inliers).query(nodes, 3)[0][..., -1]

    richer = solution.fit.model.with_order(solution.fit.model.order + 1)
    covariance = inverse_information(richer.design(matches.template, matches.height), weight)
    variance = prediction_variance(richer.design(nodes, richer.heights(nodes, pair.terrain)), covariance)
    confirmed, overlap = (checked.field.on_mesh(layer, nodes) for layer in (checked.confirmed, checked.overlap))
    unconfirmed = 1 - local_mean(confirmed, overlap, gaussian(2 * ACCURACY.near * side))
    return variance * np.clip(distance / near - 1, 0, 1) * unconfirmed**2, (distance > 2 * near) & (unconfirmed > 0.5)
