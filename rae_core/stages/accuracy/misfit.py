"""What the rounds' matches say of where the covariance fails: the model does not fit, or no match is near."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from rae_core.fitting.polynomial.least_squares import inverse_information
from rae_core.fitting.polynomial.neighbours import shared_displacement
from rae_core.geometry.grid import Shape, lattice
from rae_core.geometry.interpolation import between_corners
from rae_core.imaging.terrain import Terrain
from rae_core.matching.dense.overlay import CELL
from rae_core.model.correspondences import Matches
from rae_core.model.field import FieldEstimate
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import InlierSolution
from rae_core.stages.accuracy.constants import ACCURACY


@dataclass(frozen=True)
class Misfit:
    """In pixels per axis, at nodes (rows, cols) that span a template of `shape` from corner to corner.

    `residual` is what the model misses, and `extrapolation` what may be added far from any match, where the
    ground is `uncovered`. `fine` holds everywhere: it is displacement on a scale too small to map.
    """

    shape: Shape
    residual: np.ndarray
    extrapolation: np.ndarray
    uncovered: np.ndarray
    fine: float

    def at(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """One of the arrays, at template points (..., 2)."""
        return between_corners(values.astype(float), points, self.shape)


def find_misfit(
    solution: InlierSolution,
    matches: Matches,
    shape: Shape,
    terrain: Terrain | None,
    checked: FieldEstimate | None,
    deformed: bool,
) -> Misfit:
    """What the matches say. Where a field has `checked` the model at full resolution, it knows better."""
    side = (ACCURACY.widening_nodes,) * 2
    nodes = lattice(shape, side[0])
    heights = solution.guide.model.heights(nodes, terrain)
    residual, fine = np.zeros(len(nodes)), 0.0
    if not deformed and not (checked and checked.field.spacing <= CELL):
        residual, fine = _residuals(solution, matches, nodes, heights)
    extra, uncovered = _extrapolation(solution, matches, nodes, heights)
    if checked:
        unconfirmed = 1 - _confirmed_around(checked, nodes)
        extra, uncovered = extra * unconfirmed**2, uncovered & (unconfirmed > 0.5)
    return Misfit(shape, residual.reshape(side), np.sqrt(extra).reshape(side), uncovered.reshape(side), fine)


def _confirmed_around(checked: FieldEstimate, nodes: np.ndarray) -> np.ndarray:
    """(n,): the confirmed share of the overlap around each of the nodes (n, 2)."""
    width = ACCURACY.confirming_width / min(checked.field.spacing, CELL)
    confirmed, overlap = (
        checked.field.sample(gaussian_filter(layer, width, mode="constant"), nodes)
        for layer in (checked.confirmed * checked.overlap, checked.overlap)
    )
    return confirmed / (overlap + 1e-12)


def _residuals(
    solution: InlierSolution, matches: Matches, nodes: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, float]:
    model, guide = solution.fit.model, solution.guide.model
    smooth = np.sum((guide.predict(nodes, heights) - model.predict(nodes, heights)) ** 2, axis=1) / 2
    residuals = matches.reference - guide.predict(matches.template, matches.height)
    # Ground that moved still correlates as well as inliers do; chance peaks mostly do not.
    strength = np.abs(matches.correlation)
    credible = strength >= np.quantile(strength[solution.inlier], ACCURACY.credible_share)
    credible &= solution.inlier | (np.linalg.norm(residuals, axis=1) < ACCURACY.farthest)
    tree, residuals = KDTree(matches.template[credible]), residuals[credible]
    fine = _fine_variance(tree, residuals, solution.inlier[credible])
    return np.sqrt(smooth + _local_variance(tree, residuals, nodes)), math.sqrt(fine)


def _extrapolation(
    solution: InlierSolution, matches: Matches, nodes: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Away from the inliers nothing shows that this order suffices, so the next one's variance takes over."""
    model = solution.fit.model
    inliers = matches.template[
        solution.inlier & (solution.weight > ACCURACY.faint * np.median(solution.weight[solution.inlier]))
    ]
    diagonal = math.hypot(*np.ptp(nodes, axis=0))
    near = max(ACCURACY.near * diagonal, 2 * math.sqrt(np.prod(np.ptp(inliers, axis=0)) / len(inliers)))
    distance = KDTree(inliers).query(nodes, 3)[0][:, -1]
    richer = model.with_order(model.order + 1)
    covariance = inverse_information(richer.design(matches.template, matches.height), solution.weight)
    extra = prediction_variance(richer.design(nodes, heights), covariance) * np.clip(distance / near - 1, 0, 1)
    return extra, distance > 2 * near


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
    if len(products) < ACCURACY.fewest_pairs:
        return 0.0
    shared = float(products.mean())
    error = float(products.std()) * math.sqrt(2 / len(products))  # most pairs are counted from both ends
    return max(shared - max(ACCURACY.significant * error, ACCURACY.material**2), 0.0)
