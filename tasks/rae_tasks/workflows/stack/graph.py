"""A stack's graph as it grows, and its solution after each wave of edges."""

from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.model.polynomial_model import Order
from rae_core.stages.stack.adjust import adjusted_models, connect, degree_of
from rae_core.stages.stack.block.choice import lies_apart
from rae_core.stages.stack.block.constants import BLOCK
from rae_core.stages.stack.block.layout import lay_out, placed_node, ties_of
from rae_core.stages.stack.closure import ClosedNetwork
from rae_core.stages.stack.edges import Edge, Node, RegisteredPair, observe
from rae_core.stages.stack.graph import DATUM, Prospects, ScenePair
from rae_tasks.outputs.result import Result
from rae_tasks.workflows.stack.members import Members

SLIVER = "The two overlap by a sliver only."


@dataclass(frozen=True)
class Attempt:
    """One pair: the `edge` that it gives, or the `reason` why not. It `failed` if another run may do better.

    Its `result` is without the geometry, which a long series has no room for. An edge `is_vague` if even its best
    place has a large sigma, as when only the outlines of a coast at two tides match. That of a picture
    keeps its `registered` pair, to be observed again once the picture is placed.
    """

    edge: Edge | None = None
    result: Result | None = None
    reason: str | None = None
    failed: bool = False
    is_vague: bool = False
    registered: RegisteredPair | None = None


@dataclass(frozen=True)
class Graph:
    """The `attempts` between scenes, and the `ties` of fixed ones to the datum, which is then the last of `nodes`.

    It `is_block` if its pictures have been placed.
    """

    nodes: list[Node]
    attempts: dict[ScenePair, Attempt]
    ties: dict[int, Edge]
    closed: ClosedNetwork
    prospects: Prospects
    order: Order
    is_block: bool = False

    @property
    def edges(self) -> list[Edge]:
        return [*self.ties.values(), *(attempt.edge for _, attempt in sorted(self.attempts.items()) if attempt.edge)]

    def is_used(self, pair: ScenePair) -> bool:
        return pair in self.closed.closures and self.closed.closures[pair].used


def solved(graph: Graph, members: Members) -> Graph:
    """With its loops closed. Pictures that do not share one pixel grid are placed first."""
    ties = {
        pair: ties_of((graph.nodes[pair[0]], graph.nodes[pair[1]]), attempt.registered)
        for pair, attempt in sorted(graph.attempts.items())
        if attempt.registered
    }
    ties = {pair: each for pair, each in ties.items() if affine.spans_plane(each[:, :2])}
    if not any(_needs_placing(graph, members, pair, each) for pair, each in ties.items()):
        return _connected(graph, members)
    graph, places = _laid_out(graph, members, ties)
    if wrong := {
        pair for pair in ties if graph.closed.closures.get(pair) and graph.closed.closures[pair].verdict == "dropped"
    }:
        graph, places = _laid_out(graph, members, {pair: each for pair, each in ties.items() if pair not in wrong})
    for _ in range(BLOCK.relinearisations if graph.order == "projective" else 0):
        better = {}
        for number, model in adjusted_models(graph.nodes, graph.order, graph.closed).items():
            if number in places:
                node, pixels = graph.nodes[number], places[number][:, :2]
                better[number] = np.hstack([pixels, model.to_reference(node.frame.to_working(pixels)) + node.origin])
        if all(np.abs(each - places[number]).max() < BLOCK.settled for number, each in better.items()):
            break
        places |= better
        graph = _placed(graph, members, places)
    return graph


def _needs_placing(graph: Graph, members: Members, pair: ScenePair, ties: np.ndarray) -> bool:
    is_bare = (
        members.all[pair[0]].node.frame.georeference.method == "none" and graph.nodes[pair[0]].frame.grid.crs is None
    )
    return graph.order == "projective" or not is_bare or lies_apart(ties)


def _laid_out(graph: Graph, members: Members, ties: dict[ScenePair, np.ndarray]) -> tuple[Graph, dict[int, np.ndarray]]:
    loose = {number for number in members.free if members.all[number].is_picture and number != members.reference}
    places = lay_out([member.node for member in members.all], ties, loose, graph.order == "projective")
    return _placed(graph, members, places), places


def _placed(graph: Graph, members: Members, places: dict[int, np.ndarray]) -> Graph:
    """With the pictures at their `places`, and their edges observed there."""
    assert members.frame is not None
    nodes, attempts = list(graph.nodes), dict(graph.attempts)
    for number, pairs in places.items():
        nodes[number] = placed_node(members.frame, members.all[number].node, pairs)
    for pair, attempt in attempts.items():
        if attempt.registered:
            edge = observe(pair, (nodes[pair[0]], nodes[pair[1]]), attempt.registered, degree_of(graph.order))
            attempts[pair] = replace(attempt, edge=edge, reason=None if edge else SLIVER)
    return _connected(replace(graph, nodes=nodes, attempts=attempts, is_block=True), members)


def _connected(graph: Graph, members: Members) -> Graph:
    """The frame is fixed by the archive, by the reference, or else by the mean of all scenes."""
    held = list(range(len(members.all))) if members.reference is None else [members.reference]
    return replace(graph, closed=connect(graph.nodes, graph.edges, graph.order, [DATUM] if members.fixed else held))
