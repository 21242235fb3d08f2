"""Finding the edges that do not close their loops, by Baarda's data snooping: test each, drop the worst, repeat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import networkx as nx
import numpy as np
from scipy.special import fdtri

from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.graph import ScenePair, graph_of
from rae_core.stages.stack.network import Gauge, Network, Observation

Verdict = Literal["kept", "doubtful", "dropped", "contradicted", "unconnected"]


@dataclass(frozen=True)
class Closure:
    """What the loops say of one edge.

    `misclosure` is the root mean square distance over the overlap between the edge and what all the others
    predict, and `sigmas` the same in standard deviations. Both are None where no loop passes through it.

    A `dropped` edge is wrong. Where a loop does not close and nothing tells which of its edges is to blame, they
    are all `contradicted` and left out, or for a small misclosure `doubtful`, and kept with a larger variance.
    """

    verdict: Verdict
    misclosure: float | None = None
    sigmas: float | None = None

    @property
    def used(self) -> bool:
        return self.verdict in ("kept", "doubtful")


@dataclass(frozen=True)
class ClosedNetwork:
    """The `scenes` that connect to the datum, and their `network`, which is None without any edge."""

    scenes: list[int]
    network: Network | None
    closures: dict[ScenePair, Closure] = field(default_factory=dict)


def close_loops(observations: Sequence[Observation], datum: Gauge) -> ClosedNetwork:
    """Solve with the edges that agree with each other."""
    given = {each.pair: each for each in observations}
    active, judged, readmitted = dict(given), dict[ScenePair, Closure](), set[ScenePair]()
    while True:
        scenes, network = _solve(active, datum)
        if network is None:
            return ClosedNetwork(scenes, None, dict.fromkeys(given, Closure("unconnected")) | judged)
        closures = _tested(network)
        limit = _limit(network, closures)
        if failing := [pair for pair, closure in closures.items() if _fails(given[pair], closure, limit)]:
            blamed: set[ScenePair] = set()
            for worst in _worst_apart(failing, closures):
                suspects = _suspects(worst, list(closures))
                if blamed.isdisjoint(suspects):
                    _blame(suspects, closures, active, judged)
                    blamed.update(suspects)
            continue
        # Beside two wrong edges a right one can look the worst. It gets one more hearing once they are gone.
        left_out = [given[pair] for pair in judged if pair not in active and set(pair) <= set(scenes)]
        outside = _compared(network, left_out)
        if (
            cleared := {pair for pair, closure in outside.items() if not _fails(given[pair], closure, limit)}
            - readmitted
        ):
            readmitted |= cleared
            active = {pair: active.get(pair, each) for pair, each in given.items() if pair in active or pair in cleared}
            judged = {pair: closure for pair, closure in judged.items() if pair not in cleared}
            continue
        return ClosedNetwork(
            scenes, network, dict.fromkeys(given, Closure("unconnected")) | closures | judged | outside
        )


def _solve(active: dict[ScenePair, Observation], datum: Gauge) -> tuple[list[int], Network | None]:
    """For the connected part that has the most of the datum's scenes."""
    parts = nx.connected_components(graph_of(datum.held, active))
    scenes = max(parts, key=lambda part: (len(part.intersection(datum.held)), len(part), -min(part)))
    among = [each for pair, each in active.items() if pair[0] in scenes]
    return sorted(scenes), Network(sorted(scenes), among, datum) if among else None


def _limit(network: Network, closures: dict[ScenePair, Closure]) -> float:
    """The most sigmas of misclosure that chance explains, raised if the typical edge closes worse than it should."""
    freedom = network.observations[0].measured.size
    limit = math.sqrt(fdtri(freedom, STACK.sigma_freedom, 1 - STACK.false_alarm))
    if len(network.observations) - len(network.scenes) + 1 < STACK.scatter_loops:  # one wrong edge could set the median
        return limit
    typical = np.median([each.sigmas for each in closures.values() if each.sigmas is not None])
    return limit * float(np.clip(typical, 1, STACK.most_scatter))


def _fails(edge: Observation, closure: Closure, limit: float) -> bool:
    """Significant, and material too: one precise term must not condemn an edge that is within its 95 % circle."""
    material = max(edge.limits[0], 2.45 * math.sqrt(np.trace(edge.tolerance)))
    return (closure.sigmas or 0) > limit and (closure.misclosure or 0) > material


def _tested(network: Network) -> dict[ScenePair, Closure]:
    """Each edge against the solution without it: d = C·Q⁻¹·r and χ² = rᵀ·Q⁻¹·r, where Q = C − A·G·Aᵀ."""
    bridges = _bridges([each.pair for each in network.observations])
    closures = dict.fromkeys(bridges, Closure("kept"))
    edges = network.observations
    for each, residual, spread in zip(edges, network.residuals(edges), network.spreads(edges), strict=True):
        if each.pair not in bridges:
            pull = np.linalg.solve(each.tolerance * (1 + 1e-7) - spread, residual)
            closures[each.pair] = _closure("kept", each.tolerance @ pull, np.mean(residual * pull))
    return closures


def _compared(network: Network, others: list[Observation]) -> dict[ScenePair, Closure]:
    """Edges that are not in the network, against it."""
    if not others:
        return {}
    return {
        each.pair: _closure("dropped", residual, np.mean(residual * np.linalg.solve(each.tolerance + spread, residual)))
        for each, residual, spread in zip(others, network.residuals(others), network.spreads(others), strict=True)
    }


def _closure(verdict: Verdict, difference: np.ndarray, mean_square: float) -> Closure:
    return Closure(verdict, float(np.linalg.norm(difference)), math.sqrt(max(mean_square, 0)))


def _worst_apart(failing: list[ScenePair], closures: dict[ScenePair, Closure]) -> list[ScenePair]:
    """The worst edge of each group of failing ones that share scenes, so that a long series needs few solutions."""
    graph = graph_of((), failing)
    groups = {scene: min(group) for group in nx.connected_components(graph) for scene in group}
    worst = {groups[pair[0]]: pair for pair in sorted(failing, key=lambda pair: closures[pair].sigmas or 0)}
    return list(worst.values())


def _suspects(worst: ScenePair, pairs: list[ScenePair]) -> list[ScenePair]:
    """The `worst` edge, and any that lie in exactly the same loops and so may be the cause."""
    return [worst, *sorted(_bridges([pair for pair in pairs if pair != worst]) - _bridges(pairs))]


def _blame(
    suspects: list[ScenePair],
    closures: dict[ScenePair, Closure],
    active: dict[ScenePair, Observation],
    judged: dict[ScenePair, Closure],
) -> None:
    """Take the suspects out of `active`, or weight them down. The first is the one that closes worst."""
    worst = suspects[0]
    misclosure = closures[worst].misclosure or 0.0
    gross = misclosure > active[worst].limits[1] or worst in judged
    verdict: Verdict = "dropped" if len(suspects) == 1 else "contradicted" if gross else "doubtful"
    for pair in suspects:
        judged[pair] = replace(closures[pair], verdict=verdict)
        if verdict == "doubtful":  # by one factor, since the vaguest of them is the likeliest to be wrong
            factor = (closures[worst].sigmas or 0) ** 2 * len(active[pair].covariance)
            active[pair] = replace(active[pair], covariance=active[pair].tolerance * factor)
        else:
            del active[pair]


def _bridges(pairs: list[ScenePair]) -> set[ScenePair]:
    """The edges that lie in no loop."""
    return {(min(pair), max(pair)) for pair in nx.bridges(graph_of((), pairs))}
