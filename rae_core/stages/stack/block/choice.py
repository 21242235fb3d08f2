"""The edges of a block and their starts, from the links between its pictures."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from rae_core.geometry import affine
from rae_core.stages.stack.block.constants import BLOCK
from rae_core.stages.stack.block.links import Link
from rae_core.stages.stack.graph import Inventory, Overlaps, ScenePair, graph_of


def is_tilted(links: Collection[Link]) -> bool:
    """Whether the block needs a homography for each picture."""
    return bool(links) and float(np.mean([link.is_tilted for link in links])) >= BLOCK.tilted_share


def lies_apart(ties: np.ndarray) -> bool:
    """Whether two pictures with these ties (n, 4) are far from sharing one pixel grid."""
    return bool(np.abs(ties[:, :2] - ties[:, 2:]).max() > BLOCK.same_grid * np.ptp(ties[:, :2], axis=0).max())


def choose_edges(
    links: Mapping[ScenePair, Link], earlier: Sequence[ScenePair], anchors: Collection[int]
) -> list[ScenePair]:
    """Every link to one of the `anchors`, which hold the block in place, and about two more for each picture.

    The largest overlaps come first, and a link is left out if two edges join its ends already. That keeps the edges
    between strips, however small their overlap beside that along a strip.
    """
    edges = [pair for pair in links if pair[0] in anchors]
    graph = graph_of([scene for pair in links for scene in pair], [pair for pair in earlier if pair[0] not in anchors])
    parts = nx.utils.UnionFind()
    for pair in (*edges, *earlier):
        parts.union(*pair)
    for first, second in sorted(links.keys() - edges, key=lambda pair: (-links[pair].share, pair)):
        is_close = second in graph[first] or any(second in graph[between] for between in graph[first])
        braces = links[first, second].share >= BLOCK.bracing_overlap and not is_close
        if braces or parts[first] != parts[second]:
            edges.append((first, second))
            graph.add_edge(first, second)
            parts.union(first, second)
    return [pair for pair in edges if pair not in set(earlier)]


def with_links(inventory: Inventory, links: Mapping[ScenePair, Link], is_picture: np.ndarray) -> Inventory:
    """Two scenes that have links overlap as those say. A picture without any may lie anywhere."""
    shares: dict[int, dict[int, float]] = defaultdict(dict)
    for (first, second), link in links.items():
        shares[first][second] = shares[second][first] = link.share
    is_linked = np.isin(np.arange(len(is_picture)), list(shares))

    def ground(scene: int) -> Overlaps:
        linked = np.where(is_linked & is_linked[scene], 0.0, 1.0)
        linked[list(shares[scene])] = list(shares[scene].values())
        stated, unplaced = inventory.ground(scene), is_picture | is_picture[scene]
        return Overlaps(
            np.where(unplaced, linked, stated.own), np.where(unplaced, linked, stated.theirs), unplaced | stated.near
        )

    return replace(inventory, ground=ground)


def start_of(link: Link, order: int | str) -> tuple[float, ...]:
    """Pairs of points for an edge of this `order`: four or more for a homography, and else three."""
    if order == "projective":
        extremes = np.argmax(link.ties[:, :2] @ [[1, 1, -1, -1, 1, -1, 0, 0], [1, -1, 1, -1, 0, 0, 1, -1]], axis=0)
        return tuple(link.ties[np.unique(extremes)].round(3).ravel().tolist())
    source, target = link.ties[:, :2], link.ties[:, 2:]
    fitted = affine.translation(*np.mean(target - source, axis=0)) if order == 0 else affine.fit(source, target)
    points = source.mean(axis=0) + source.std() * np.eye(3, 2, -1)
    return tuple(np.hstack([points, affine.apply(fitted, points)]).round(3).ravel().tolist())
