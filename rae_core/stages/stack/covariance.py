"""The covariance of the adjusted corrections, given that edges which share a scene share part of their error."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.network import Network, Observation


def pair_share(network: Network) -> float:
    """The share of an edge's variance that belongs to the pair alone: χ² of the loops over their degrees of freedom.

    What a scene brings to each of its edges cancels around a loop, so the loops measure only the rest.
    """
    residuals = network.residuals(network.observations)
    squares = float(np.sum(residuals * (network.weights @ residuals)))
    freedom = (len(residuals) - len(network.scenes) + 1) * residuals[0].size
    if not freedom:
        return STACK.prior_pair_share
    return (squares + STACK.prior_freedom * STACK.prior_pair_share) / (freedom + STACK.prior_freedom)


def covariances(network: Network, kinds: Sequence[str]) -> np.ndarray:
    """(scenes, terms, terms), per axis and relative to the datum: the blocks of G·AᵀW·Σ·W·A·G.

    Σ is the covariance of all edges. The `pair_share` p of an edge's covariance C is independent. The rest has a
    cause that other edges have too: one of its scenes or, between two `kinds` of image, their unlike looks. A
    cause with the shares s and t of the edges e and f adds ±√(s·t)·ρ·C_e^½·C_f^½, where ρ is how far the two cover
    the same ground. So more edges do not average a scene's own error away, and a chain still adds up its links.
    """
    observations, terms = network.observations, network.terms
    own = pair_share(network)
    values, vectors = np.linalg.eigh([each.covariance for each in observations])
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.transpose(0, 2, 1)
    boxes = np.array([each.box for each in observations])

    causes = []
    for cause in _common_causes(observations, kinds, max(1 - own, STACK.least_scene_share)):
        edges, loadings = np.array([edge for edge, _ in cause]), np.array([loading for _, loading in cause])
        causes.append((edges, _same_ground(boxes[edges]) * np.outer(loadings, loadings)))

    found = np.empty((len(network.scenes), terms, terms))
    for places, cofactor in network.cofactors():
        # effects[e, i, s, j]: how term j of scene s follows the i-th unit error of edge e
        pulls = network.weighted_design @ cofactor.reshape(len(cofactor), -1)
        effects = (roots @ pulls.reshape(len(observations), terms, -1)).reshape(len(observations), -1)
        correlated = own * effects
        for edges, correlation in causes:
            correlated[edges] += correlation @ effects[edges]
        left, right = (each.reshape(len(pulls), -1, terms) for each in (effects, correlated))
        found[places] = left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)
    return found


def _common_causes(
    observations: Sequence[Observation], kinds: Sequence[str], share: float
) -> list[list[tuple[int, float]]]:
    """For each cause, its edges and their signed loadings, whose squares add up to `share` for an edge."""
    variances: dict[int, list[float]] = defaultdict(list)
    for each in observations:
        for scene in each.pair:
            variances[scene].append(float(np.trace(each.tolerance)))
    typical = {scene: float(np.median(values)) for scene, values in variances.items()}
    causes: dict[Hashable, list[tuple[int, float]]] = defaultdict(list)
    for edge, (first, second) in enumerate(each.pair for each in observations):
        if kinds[first] != kinds[second]:
            sign = 1 if kinds[first] < kinds[second] else -1
            causes[frozenset((kinds[first], kinds[second]))].append((edge, sign * share**0.5))
            continue
        for scene, sign in ((first, -1), (second, 1)):  # the scene whose edges are worse takes more of the blame
            causes[scene].append((edge, sign * (share * typical[scene] / (typical[first] + typical[second])) ** 0.5))
    return list(causes.values())


def _same_ground(boxes: np.ndarray) -> np.ndarray:
    """(n, n) for boxes (n, 4): the area that two have in common, over the geometric mean of their own."""
    common = np.ones((len(boxes), len(boxes)))
    for low, high in (boxes[:, ::2].T, boxes[:, 1::2].T):
        common *= np.maximum(np.minimum.outer(high, high) - np.maximum.outer(low, low), 0)
    return common / np.sqrt(np.outer(np.diag(common), np.diag(common)))
