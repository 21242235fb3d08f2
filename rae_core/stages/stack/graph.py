"""Choosing the pairs of a stack: a few for each scene, and more for scenes that stay loose."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from rae_core.stages.stack.constants import STACK, YEAR

ScenePair = tuple[int, int]  # the numbers of the reference and the template, which is the later in the stack's order
DATUM = -1  # stands for the frame of an archive, to which its fixed scenes are tied; the last of a list of nodes


class Overlaps(NamedTuple):
    """Of one scene with each of n, all shaped (n,).

    `own` is the share of its valid ground that is valid in the other too, and `theirs` that of the other's. `near`
    tells which may overlap it once their georeferencing is corrected.
    """

    own: np.ndarray
    theirs: np.ndarray
    near: np.ndarray


@dataclass(frozen=True)
class Inventory:
    """What the headers and the valid ground tell of n scenes.

    `days` (n,) is NaN where the date is unknown, and `pixels` (n,) are sizes in any one unit.
    """

    days: np.ndarray
    kinds: np.ndarray
    pixels: np.ndarray
    ground: Callable[[int], Overlaps]

    def unlikeness(self, scene: int) -> np.ndarray:
        """(n,): the cost of each partner, apart from its date."""
        return (
            -STACK.shared_cost * np.log(np.maximum(self.ground(scene).own, STACK.least_shared / 2))
            + STACK.kind_cost * (self.kinds != self.kinds[scene])
            + STACK.resolution_cost * np.abs(np.log(self.pixels / self.pixels[scene]))
        )

    def time_costs(self, scene: int) -> tuple[np.ndarray, np.ndarray]:
        """Each (n,): low for a neighbour in time, and low for the same season of another year."""
        apart = np.abs(self.days - self.days[scene])
        apart = np.where(np.isnan(apart), STACK.undated_days * np.abs(np.arange(len(apart)) - scene), apart)
        season = np.abs((apart + YEAR / 2) % YEAR - YEAR / 2)
        return np.log1p(apart / 15), season / 30 + 2 * (apart < YEAR / 2)

    def overlaps(self, scene: int) -> np.ndarray:
        """(n,): which scenes share enough ground with it for an edge."""
        ground = self.ground(scene)
        return np.maximum(ground.own, ground.theirs) >= STACK.least_shared


@dataclass(frozen=True)
class Prospects:
    """What the screen expects of n scenes, in arrays shaped (n,).

    `clarity` is a scene's best score against another. A scene is `hopeful` unless it hardly matches clear scenes of
    its own kind, and `budget` is the number of edges that it may try while none has held. `cloudy` tells which look
    veiled, and `promising` whether a pair is worth a first edge.
    """

    clarity: np.ndarray
    hopeful: np.ndarray
    budget: np.ndarray
    cloudy: np.ndarray
    promising: Callable[[ScenePair], bool]

    @classmethod
    def unknown(cls, count: int) -> "Prospects":
        return cls(np.zeros(count), np.ones(count, bool), np.full(count, np.inf), np.zeros(count, bool), lambda _: True)

    @property
    def costs(self) -> np.ndarray:
        """(n,): low for a partner that shows the ground clearly."""
        return -STACK.clarity_cost * np.log(np.clip(self.clarity, STACK.screen_match, STACK.screen_clear))


def first_edges(
    inventory: Inventory, prospects: Prospects, scenes: Collection[int], reference: int | None, moves: bool = False
) -> list[ScenePair]:
    """A few edges for each of `scenes`, all to earlier ones, so that a new last scene changes no other's.

    They go to a neighbour in time, to the reference or else far back, to another kind, and to the same season.
    A clear scene of a long series does without the last. A scene that is not hopeful gets none here.
    Ground that `moves` changes with time and not with the season, so it takes two neighbours, and every fourth scene
    an edge of middle length, as in a skip list.
    """
    edges, numbers = [], np.arange(len(inventory.days))
    hopeful, partner_costs = prospects.hopeful, prospects.costs
    for scene in filter(lambda scene: hopeful[scene], scenes):
        free = inventory.overlaps(scene) & hopeful & (numbers < scene)
        neighbour, season = inventory.time_costs(scene)
        far = np.abs(2 * numbers / max(scene, 1) - 1)  # halving the order keeps every chain short
        if reference is not None and free[reference]:
            far = np.where(numbers == reference, -np.inf, far)
        other_kind = np.where(inventory.kinds != inventory.kinds[scene], neighbour, np.inf)
        is_easy = prospects.clarity[scene] >= STACK.screen_sharp and free.sum() >= STACK.braced_scenes
        roles = [far, neighbour, other_kind] if is_easy else [far, neighbour, season, other_kind]
        if moves:
            middle = [np.abs(numbers - (scene & (scene - 1)))] * bool(scene % 4 == 0 and scene & (scene - 1))
            roles = [far if reference is not None else numbers, neighbour, neighbour, *middle, other_kind]
        unlikeness = inventory.unlikeness(scene) + partner_costs
        for role in roles:
            for partner in cheapest(unlikeness + role, free, STACK.screened_partners):
                free[partner] = False
                if prospects.promising((partner, scene)):
                    edges.append((partner, scene))
                    break
    return edges


def further_edges(
    inventory: Inventory,
    prospects: Prospects,
    tried: Collection[ScenePair],
    kept: Sequence[ScenePair],
    connected: Collection[int],
    settled: Collection[int],
    wave: int,
    fixed: Collection[int] = (),
    vague: Collection[ScenePair] = (),
) -> list[ScenePair]:
    """New edges for scenes that are not `connected` to the datum, or that no loop ties to most of the others.

    Two `settled` scenes have had their chance in an earlier run, and a `fixed` one needs no more. Each `wave`, from
    0, adds a few edges a scene. Those of the `kept` edges that are `vague` connect a scene, but close no loop.
    """
    if wave >= len(STACK.further_edges):
        return []
    scenes = range(len(inventory.days))
    graph = graph_of([*scenes, *connected], kept)
    looped = graph.copy()
    looped.remove_edges_from(vague)
    looped.remove_edges_from(list(nx.bridges(looped)))
    core = max(nx.connected_components(looped.subgraph(connected)), key=lambda part: (len(part), -min(part)))
    groups = {False: _groups(graph), True: _groups(looped)}
    held, attempts = _degrees(kept, scenes), _degrees(tried, scenes)
    is_connected, is_settled = np.isin(scenes, list(connected)), np.isin(scenes, list(settled))
    record = -STACK.failure_cost * np.log((held + 0.5) / (attempts + 1)) + STACK.loose_cost * ~is_connected
    budget = np.where(held > 0, np.inf, prospects.budget - attempts)
    hopeful = prospects.hopeful | (held > 0)

    taken, edges = graph_of(scenes, tried), []
    for scene in sorted(set(scenes) - core - set(fixed)):
        if is_connected[scene]:
            count = int(wave < STACK.checking_waves)
        else:
            count = int(min(STACK.further_edges[wave] if hopeful[scene] else 1, budget[scene]))
        if count < 1:
            continue
        free = inventory.overlaps(scene) if is_connected[scene] else inventory.ground(scene).near.copy()
        free[list((groups[bool(is_connected[scene])][scene] | set(taken[scene])) - {DATUM})] = False
        free &= ~(is_settled & is_settled[scene])
        free &= (hopeful | is_connected) & (budget >= 1)  # a doubtful scene picks its own partners
        cost = inventory.unlikeness(scene) + np.minimum(*inventory.time_costs(scene)) + record + prospects.costs
        for partner in cheapest(cost, free, count):
            edges.append((min(partner, scene), max(partner, scene)))
            taken.add_edge(partner, scene)
            budget[[partner, scene]] -= 1
    return edges


def graph_of(scenes: Collection[int], pairs: Collection[ScenePair]) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from(scenes)
    graph.add_edges_from(pairs)
    return graph


def cheapest(cost: np.ndarray, free: np.ndarray, count: int) -> list[int]:
    """Up to `count` of the `free` scenes, cheapest first. An infinite cost rules one out."""
    cost = np.where(free, cost, np.inf)
    return [int(each) for each in np.argsort(cost, kind="stable")[:count] if cost[each] < np.inf]


def _groups(graph: nx.Graph) -> dict[int, set[int]]:
    """For each scene, all that the graph connects it to."""
    return {scene: group for group in nx.connected_components(graph) for scene in group}


def _degrees(pairs: Collection[ScenePair], scenes: range) -> np.ndarray:
    counts = Counter(scene for pair in pairs for scene in pair)
    return np.array([counts[scene] for scene in scenes])
