"""Local errors, which no polynomial holds: carried from the edges to the scenes."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from rae_core.geometry.interpolation import bilinear
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.edges import Edge, Node
from rae_core.stages.stack.graph import graph_of

_SWEEPS = 3


def local_variances(nodes: Sequence[Node], edges: Sequence[Edge], root: int, exact: bool) -> dict[int, np.ndarray]:
    """(nodes, nodes) for each scene of the connected `edges`. The `root` has none if it is `exact`.

    Two scenes may share a displacement, so each place takes the least sum along any path of edges from the root.
    A cloud may hide a displacement from that path, so it takes at least the median of the scene's own edges.
    """
    graph = graph_of([root], [edge.plan.pair for edge in edges])
    ends: dict[int, list[tuple[Edge, int]]] = {scene: [] for scene in nx.bfs_tree(graph, root)}
    for edge in edges:
        for side, scene in enumerate(edge.plan.pair):
            ends[scene].append((edge, side))

    shape = (STACK.nodes, STACK.nodes)
    best = {root: np.zeros(shape)}
    for scene in list(ends)[1:] * _SWEEPS:
        paths = []
        for edge, side in ends[scene]:
            if (other := edge.plan.pair[1 - side]) in best:
                at = edge.across[side] / nodes[other].frame.grid.shape[::-1] * (STACK.nodes - 1)
                paths.append(edge.local[side] + bilinear(best[other], at))
        best[scene] = np.min(paths, axis=0).reshape(shape)
    for scene, own in ends.items():
        if own and not (exact and scene == root):
            seen = np.ma.array(
                [edge.local[side] for edge, side in own], mask=[~edge.covers[side] for edge, side in own]
            )
            best[scene] = np.maximum(best[scene], np.ma.median(seen, axis=0).filled(0).reshape(shape))
    return best
