"""Placing the pictures of a block, so that what is left for the adjustment is small.

The adjustment is linear in each scene's correction, and without a reference it makes them average zero. Neither
holds for a homography, nor for pictures that are turned against each other. So each picture is first given a
georeferencing by the edges of a spanning tree, and that is improved by the adjustment until it has settled.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import lattice
from rae_core.raster.grids.rectified import placed_by
from rae_core.stages.stack.edges import Node, RegisteredPair
from rae_core.stages.stack.frames import StackFrame
from rae_core.stages.stack.graph import ScenePair, graph_of


def ties_of(nodes: tuple[Node, Node], edge: RegisteredPair) -> np.ndarray:
    """(n, 4): file pixels of an edge's template, and those of its reference, all over their overlap."""
    first, second = (node.frame.georeference.shape for node in nodes)
    forth, back = lattice(second, 33), lattice(first, 33)
    ties = np.block([[forth, edge.to_reference(forth)], [edge.to_template(back), back]])
    return ties[np.all((ties >= 0) & (ties <= [*second[::-1], *first[::-1]]), axis=1)]


def lay_out(
    nodes: Sequence[Node], ties: Mapping[ScenePair, np.ndarray], loose: Collection[int], projective: bool
) -> dict[int, np.ndarray]:
    """For each of the `loose` pictures that has an edge, (n, 4): pixels of its file, and the stack's working pixels.

    The other scenes lie where their `nodes` say. A group that has none of those is seen from straight above.
    """

    def fit(source: np.ndarray, target: np.ndarray) -> np.ndarray:
        return homography.fit(source, target) if projective else affine.matrix(affine.fit(source, target))

    steps: dict[ScenePair, np.ndarray] = {}
    seen: dict[int, np.ndarray] = {}  # each scene's pixels that an edge covers
    for (first, second), pairs in ties.items():
        steps[first, second] = fit(pairs[:, :2], pairs[:, 2:])
        steps[second, first] = np.linalg.inv(steps[first, second])
        for scene, pixels in ((first, pairs[:, 2:]), (second, pairs[:, :2])):
            seen[scene] = np.vstack([seen.get(scene, pixels[:0]), pixels[:: len(pixels) // 50 + 1]])
    stated = {scene: fit(pixels, _place(nodes[scene], pixels)) for scene, pixels in seen.items()}

    graph, placed = graph_of((), ties), dict[int, np.ndarray]()
    for group in nx.connected_components(graph):
        anchors = group.difference(loose)
        paths = nx.multi_source_dijkstra_path(graph, anchors or {min(group)})
        found: dict[int, np.ndarray] = {}
        for scene, path in sorted(paths.items(), key=lambda item: len(item[1])):
            found[scene] = found[path[-2]] @ steps[path[-2], scene] if len(path) > 1 else stated[scene]
        if not anchors:
            view = _from_above(found, stated, {scene: seen[scene].mean(axis=0) for scene in found})
            found = {scene: view @ each for scene, each in found.items()}
        placed |= {
            scene: np.hstack([seen[scene], homography.apply(found[scene], seen[scene])]) for scene in group - anchors
        }
    return {scene: pairs for scene, pairs in placed.items() if np.isfinite(pairs).all()}


def placed_node(frame: StackFrame, node: Node, pairs: np.ndarray) -> Node:
    """The picture with a georeferencing through `pairs` (n, 4), as `lay_out` gives them."""
    ground = frame.working.to_ground(pairs[:, 2:])
    window = frame.window_for(placed_by(node.frame.georeference, pairs[:, :2], ground, frame.working.crs))
    return replace(node, frame=window, origin=frame.origin(window)) if window else node


def _place(node: Node, pixels: np.ndarray) -> np.ndarray:
    return node.frame.to_working(pixels) + node.origin


def _from_above(
    found: Mapping[int, np.ndarray], stated: Mapping[int, np.ndarray], centres: Mapping[int, np.ndarray]
) -> np.ndarray:
    """(3, 3): the view in which the pictures have, on average, the tilt, shape, size and place that are `stated`.

    Their turn is averaged up to quarter turns, so that strips in opposite directions both keep their axes.
    """
    moves = [found[scene] @ np.linalg.inv(stated[scene]) for scene in found]
    points = np.array([homography.apply(stated[scene], centres[scene]) for scene in found])
    view = affine.matrix(affine.translation(*-points[0]))
    horizons = [np.linalg.inv(view @ move)[2] * np.cbrt(abs(np.linalg.det(move))) for move in moves]
    view = np.vstack([np.eye(2, 3), np.mean(horizons, axis=0)]) @ view

    slopes = np.array([homography.jacobian(view @ move, point) for move, point in zip(moves, points, strict=True)])
    areas = np.abs(np.linalg.det(slopes))
    values, vectors = np.linalg.eigh(np.nanmean(slopes @ slopes.transpose(0, 2, 1) / areas[:, None, None], axis=0))
    linear = vectors * (np.sqrt(values.prod()) / values) ** 0.5 @ vectors.T / np.exp(np.nanmean(np.log(areas)) / 2)
    columns = (linear @ slopes)[..., 0] @ [1, 1j]
    turn = np.degrees(np.angle(np.nanmean((columns / np.abs(columns)) ** 4))) / 4
    view = (
        affine.matrix(affine.compose(affine.similarity(-turn, 1, np.zeros(2)), np.column_stack([linear, [0, 0]])))
        @ view
    )

    moved = [homography.apply(view @ move, point) for move, point in zip(moves, points, strict=True)]
    return affine.matrix(affine.translation(*np.nanmean(points - moved, axis=0))) @ view
