"""Choosing the pairs of a stack: a few for each scene, and more for scenes that stay loose."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from rae_core.stages.stack.constants import STACK

Pair = tuple[int, int]  # the numbers of the reference and the template, which is the later in the stack's order
_YEAR = 365.25


@dataclass(frozen=True)
class Candidates:
    """What is known of n scenes before any is matched.

    `days` (n,) is NaN where the date is unknown, and `pixels` (n,) are sizes in any one unit. `shared` (n, n) is
    the share of scene i's valid ground that is valid in scene j too. `near` (n, n) tells which may overlap once
    their georeferencing is corrected.
    """

    days: np.ndarray
    kinds: np.ndarray
    pixels: np.ndarray
    shared: np.ndarray
    near: np.ndarray

    def unlikeness(self, scene: int) -> np.ndarray:
        """(n,): the cost of each partner, apart from its date."""
        return (
            -STACK.shared_cost * np.log(np.maximum(self.shared[scene], STACK.least_shared / 2))
            + STACK.kind_cost * (self.kinds != self.kinds[scene])
            + STACK.resolution_cost * np.abs(np.log(self.pixels / self.pixels[scene]))
        )

    def time_costs(self, scene: int) -> tuple[np.ndarray, np.ndarray]:
        """Each (n,): low for a neighbour in time, and low for the same season of another year."""
        apart = np.abs(self.days - self.days[scene])
        apart = np.where(np.isnan(apart), STACK.undated_days * np.abs(np.arange(len(apart)) - scene), apart)
        season = np.abs((apart + _YEAR / 2) % _YEAR - _YEAR / 2)
        return np.log1p(apart / 15), season / 30 + 2 * (apart < _YEAR / 2)

    def overlaps(self, scene: int) -> np.ndarray:
        return np.maximum(self.shared[scene], self.shared[:, scene]) >= STACK.least_shared


def first_edges(candidates: Candidates, scenes: Collection[int], reference: int | None) -> list[Pair]:
    """Up to four edges for each of `scenes`, all to earlier ones, so that a new last scene changes no other's.

    They go to the reference or else far back, to a neighbour in time, to the same season, and to another kind.
    """
    edges, numbers = [], np.arange(len(candidates.days))
    for scene in scenes:
        free = candidates.overlaps(scene) & (numbers < scene)
        neighbour, season = candidates.time_costs(scene)
        far = np.abs(2 * numbers / max(scene, 1) - 1)  # halving the order keeps every chain short
        if reference is not None and free[reference]:
            far = np.where(numbers == reference, 0, np.inf)
        other_kind = np.where(candidates.kinds != candidates.kinds[scene], neighbour, np.inf)
        for role in (neighbour, far, season, other_kind):
            for partner in _cheapest(candidates.unlikeness(scene) + role, free, 1):
                edges.append((partner, scene))
                free[partner] = False
    return edges


def further_edges(
    candidates: Candidates,
    tried: Collection[Pair],
    kept: Sequence[Pair],
    connected: Collection[int],
    settled: Collection[int],
    wave: int,
) -> list[Pair]:
    """New edges for scenes that are not `connected` to the datum, or that no loop ties to most of the others.

    Two `settled` scenes have had their chance in an earlier run. Each `wave`, from 0, adds a few edges a scene.
    """
    if wave >= len(STACK.further_edges):
        return []
    numbers = np.arange(len(candidates.days))
    graph = graph_of(numbers.tolist(), kept)
    looped = graph.copy()
    looped.remove_edges_from(list(nx.bridges(graph)))
    core = max(nx.connected_components(looped.subgraph(connected)), key=lambda part: (len(part), -min(part)))
    held, attempts = (
        np.bincount(np.array(list(pairs), int).ravel(), minlength=len(numbers)) for pairs in (kept, tried)
    )
    is_connected, is_settled = np.isin(numbers, list(connected)), np.isin(numbers, list(settled))
    record = -STACK.failure_cost * np.log((held + 0.5) / (attempts + 1)) + STACK.loose_cost * ~is_connected

    taken, edges = graph_of(numbers.tolist(), tried), []
    for scene in sorted(set(numbers.tolist()) - core):
        if is_connected[scene]:
            count, free, group = int(wave < STACK.checking_waves), candidates.overlaps(scene), looped
        else:
            count, free, group = STACK.further_edges[wave], candidates.near[scene].copy(), graph
        free[[*nx.node_connected_component(group, scene), *taken[scene]]] = False
        free &= ~(is_settled & is_settled[scene])
        cost = candidates.unlikeness(scene) + np.minimum(*candidates.time_costs(scene)) + record
        for partner in _cheapest(cost, free, count):
            edges.append((min(partner, scene), max(partner, scene)))
            taken.add_edge(partner, scene)
    return edges


def graph_of(scenes: Collection[int], pairs: Collection[Pair]) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from(scenes)
    graph.add_edges_from(pairs)
    return graph


def _cheapest(cost: np.ndarray, free: np.ndarray, count: int) -> list[int]:
    cost = np.where(free, cost, np.inf)
    return [int(each) for each in np.argsort(cost, kind="stable")[:count] if np.isfinite(cost[each])]
