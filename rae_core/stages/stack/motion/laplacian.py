"""Weighted least squares over one graph at many places, each of which has its own weights.

The normal matrix is the graph's Laplacian. It is factorised by eliminating one node after another, the last first,
with all places in each step. A scene's edges go to a few recent or shared scenes, so little fills in, and time grows
in proportion to the nodes.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rae_core.stages.stack.graph import ScenePair

_PRIOR = 1e-5  # the weight that draws each node to zero, so that a part which no edge ties to the root is solvable


class Laplacian:
    """Each of the `pairs` (i, j) observes x_j − x_i with `weights` (pairs, places). The `root` stays zero."""

    def __init__(self, pairs: Sequence[ScenePair], weights: np.ndarray, root: int) -> None:
        self._pairs, self._weights, self._root = pairs, weights, root
        self._nodes = sorted({node for pair in pairs for node in pair} - {root})
        grounded = {node: np.full(weights.shape[1], _PRIOR) for node in self._nodes}
        links: dict[int, dict[int, np.ndarray]] = defaultdict(dict)  # to earlier nodes
        for pair, weight in zip(pairs, weights, strict=True):
            if root in pair:
                grounded[sum(pair) - root] += weight
            else:
                links[max(pair)][min(pair)] = weight

        self._pivots: dict[int, np.ndarray] = {}
        self._shares: dict[int, dict[int, np.ndarray]] = {}
        for node in reversed(self._nodes):  # the star-mesh transform, which needs no subtraction
            own = links.pop(node, {})
            pivot = self._pivots[node] = sum(own.values(), grounded[node])
            shares = self._shares[node] = {other: weight / pivot for other, weight in own.items()}
            for other, share in shares.items():
                grounded[other] += share * grounded[node]
            for earlier, later in itertools.combinations(sorted(own), 2):
                links[later][earlier] = links[later].get(earlier, 0.0) + shares[earlier] * own[later]

    def solve(self, observed: np.ndarray) -> dict[int, np.ndarray]:
        """Each node's (axes, places), from the edges' observations (pairs, axes, places)."""
        values = {node: np.zeros(observed.shape[1:]) for node in (*self._nodes, self._root)}
        for (first, second), pull in zip(self._pairs, self._weights[:, None] * observed, strict=True):
            values[first] -= pull
            values[second] += pull
        values[self._root][:] = 0
        for node in reversed(self._nodes):
            for other, share in self._shares[node].items():
                values[other] += share * values[node]
        for node in self._nodes:
            values[node] /= self._pivots[node]
            for other, share in self._shares[node].items():
                values[node] += share * values[other]
        return values

    def variances(self) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """Those of each node (places,) and of the adjusted edges (pairs, places), if the edges were independent.

        Takahashi's recursion gives just the entries of the inverse that the factor has too.
        """
        inverse: dict[ScenePair, np.ndarray] = {}
        zero = np.zeros(self._weights.shape[1])

        def entry(first: int, second: int) -> np.ndarray:
            return zero if self._root in (first, second) else inverse[min(first, second), max(first, second)]

        for node in self._nodes:
            shares = self._shares[node]
            for other in (*shares, node):
                inverse[other, node] = sum((share * entry(each, other) for each, share in shares.items()), zero)
            inverse[node, node] = inverse[node, node] + 1 / self._pivots[node]
        edges = [
            entry(first, first) + entry(second, second) - 2 * entry(first, second) for first, second in self._pairs
        ]
        return {node: entry(node, node) for node in (*self._nodes, self._root)}, np.array(edges)
