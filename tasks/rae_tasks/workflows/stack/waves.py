"""Registering a stack's edges wave by wave, until no loose scene has a partner left to try."""

import itertools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import luigi
import numpy as np

from rae_core.errors import InputError, RaeError
from rae_core.products.stack import registered_pair
from rae_core.settings import CoarseSettings
from rae_core.stages.stack.adjust import connect
from rae_core.stages.stack.closure import ClosedNetwork
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.edges import Edge, Node, observe
from rae_core.stages.stack.frames import inventory_of
from rae_core.stages.stack.graph import DATUM, Prospects, ScenePair, first_edges, further_edges
from rae_core.stages.stack.prospects import Screen
from rae_core.stages.stack.ties import tie
from rae_core.util.threads import serial_libraries
from rae_tasks.outputs.result import Result, read_result, registration_of
from rae_tasks.workflows.stack.edge import RegisterEdge
from rae_tasks.workflows.stack.members import Errors, Members, StackMember
from rae_tasks.workflows.stack.plan import StackPlan


@dataclass(frozen=True)
class Attempt:
    """One pair: the `edge` that it gives, or the `reason` why not. It `failed` if another run may do better.

    Its `result` is without the geometry, which a long series has no room for. An edge `is_vague` if even its best
    place has a large sigma, as when only the outlines of a coast at two tides match.
    """

    edge: Edge | None = None
    result: Result | None = None
    reason: str | None = None
    failed: bool = False
    is_vague: bool = False


@dataclass(frozen=True)
class Graph:
    """The `attempts` between scenes, and the `ties` of fixed ones to the datum, which is then the last of `nodes`."""

    nodes: list[Node]
    attempts: dict[ScenePair, Attempt]
    ties: dict[int, Edge]
    closed: ClosedNetwork
    prospects: Prospects

    @property
    def edges(self) -> list[Edge]:
        return [*self.ties.values(), *(attempt.edge for _, attempt in sorted(self.attempts.items()) if attempt.edge)]


def grow_graph(plan: StackPlan, members: Members, errors: Errors) -> Generator[list[luigi.Task], None, Graph]:
    """Yields the tasks of each wave, which must have completed, or be among the `errors`, when it is resumed."""
    assert members.frame is not None
    everyone, order = members.all, int(plan.options.method.em.order)
    inventory = inventory_of([each.footprint for each in everyone], [each.placement for each in everyone])
    # Pictures may be turned by any angle, which the screen cannot see through.
    screen = Screen(inventory, lambda number: everyone[number].thumbnail()) if members.frame.working.crs else None
    with serial_libraries():
        graph = _without_edges(plan, members, screen)
        choosers = sorted(set(range(len(everyone))) - members.chosen)
        pairs = members.edges + first_edges(inventory, graph.prospects, choosers, _anchor(members))

    for wave in itertools.count():
        tasks = {}
        for pair in pairs:
            try:
                tasks[pair] = _task(plan, members, screen, pair)
            except RaeError as error:
                graph.attempts[pair] = _failure(error)
        yield list(tasks.values())
        with serial_libraries():
            for pair, task in tasks.items():
                failure = errors.get(task)
                graph.attempts[pair] = _failure(failure) if failure else _attempt(task, members, pair, order)
            graph = replace(graph, closed=connect(graph.nodes, graph.edges, order, _held(members)))
        kept = [pair for pair, closure in graph.closed.closures.items() if closure.verdict in ("kept", "unconnected")]
        vague = [pair for pair, attempt in graph.attempts.items() if attempt.is_vague]
        connected, settled = graph.closed.scenes, members.settled
        pairs = further_edges(
            inventory, graph.prospects, graph.attempts, kept, connected, settled, wave, graph.ties, vague
        )
        if not pairs:
            break
    return graph


def _without_edges(plan: StackPlan, members: Members, screen: Screen | None) -> Graph:
    order, height_order = int(plan.options.method.em.order), int(plan.options.pair.vertical == "tilt")
    nodes = [member.node for member in members.all]
    ties = {
        number: tie(number, member.node, member.held, order, height_order)
        for number, member in enumerate(members.all)
        if member.held
    }
    if members.fixed:  # the datum never moves, so any window will do for it
        nodes.append(nodes[0])
    prospects = Prospects.unknown(len(members.all))
    if screen:
        guessed = {number for number, member in enumerate(members.all) if member.kind_is_guessed}
        prospects = screen.prospects(ties, np.array([_screen_suffices(member) for member in members.all]), guessed)
        if members.reference is not None:  # without it nothing is registered
            prospects.budget[members.reference] = max(prospects.budget[members.reference], STACK.doubtful_edges)
    return Graph(nodes, {}, ties, ClosedNetwork([], None), prospects)


def _screen_suffices(member: StackMember) -> bool:
    """Whether the screen has seen about as much of a scene as an edge would, and has searched as widely."""
    asked, usual = member.scene.job.settings.coarse, CoarseSettings()
    may_be_turned = asked.max_rotation > usual.max_rotation or asked.max_scale > usual.max_scale
    return member.survey.factor <= STACK.conclusive_factor and not may_be_turned


def _held(members: Members) -> list[int]:
    """What fixes the frame: the archive, the reference, or else the mean of all scenes."""
    if members.fixed:
        return [DATUM]
    return list(range(len(members.all))) if members.reference is None else [members.reference]


def _anchor(members: Members) -> int | None:
    """The scene that every other should have an edge to: the reference, or the most accurate of the fixed ones."""
    sigmas = {
        number: members.at_hand[member.name].partner.sketch.sigma
        for number, member in enumerate(members.all)
        if member.held
    }
    return min(sigmas, key=lambda number: sigmas[number], default=members.reference)


def _task(plan: StackPlan, members: Members, screen: Screen | None, pair: ScenePair) -> RegisterEdge:
    """A pair whose headers do not go together must not become a task, since its failure would stop the stack."""
    first, second = (members.all[number] for number in pair)
    likeness = screen.likeness(*pair) if screen else None
    max_shift = None
    if likeness and likeness.is_sharp and second.scene.job.settings.coarse.start == "vote":
        reach = likeness.distance + STACK.narrow_margin * likeness.pixel
        if all(reach < each.footprint.reach * each.pixel for each in (first, second)):
            max_shift = float(math.ceil(reach / first.pixel * first.footprint.frame.file_pixels()))
    dems = first.node.kind == second.node.kind == "dem"
    task = RegisterEdge.between(plan, first.scene, second.scene, dems, max_shift)
    if max_shift is None and not task.complete():
        task.plan()
    return task


def _failure(error: RaeError) -> Attempt:
    return Attempt(reason=str(error), failed=not isinstance(error, InputError))


def _attempt(task: RegisterEdge, members: Members, pair: ScenePair, order: int) -> Attempt:
    result = read_result(task.out)
    brief = replace(result, geometry=None, settings={}, versions={})
    if not result.registered:
        return Attempt(None, brief, result.reason)
    registered = registered_pair(registration_of(result), result.vertical.plane if result.vertical else None)
    edge = observe(pair, (members.all[pair[0]].node, members.all[pair[1]].node), registered, order)
    if edge is None:
        return Attempt(None, brief, "The two overlap by a sliver only.")
    assert result.sigma is not None
    return Attempt(edge, brief, is_vague=result.sigma.minimum > STACK.vague_edge * registered.pixel)
