"""Registering a stack's edges wave by wave, until no loose scene has a partner left to try."""

import itertools
import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import luigi
import numpy as np

from rae_core.errors import InputError, RaeError
from rae_core.model.polynomial_model import Order
from rae_core.products.stack import registered_pair
from rae_core.settings import CoarseSettings
from rae_core.stages.stack.adjust import degree_of
from rae_core.stages.stack.block.choice import choose_edges, start_of, with_links
from rae_core.stages.stack.closure import ClosedNetwork
from rae_core.stages.stack.constants import STACK
from rae_core.stages.stack.edges import observe
from rae_core.stages.stack.frames import inventory_of
from rae_core.stages.stack.graph import DATUM, Prospects, ScenePair, first_edges, further_edges
from rae_core.stages.stack.motion.adjust import repeats_of
from rae_core.stages.stack.prospects import Screen
from rae_core.stages.stack.ties import tie
from rae_core.util.threads import serial_libraries
from rae_tasks.outputs.result import read_result, registration_of
from rae_tasks.workflows.stack.block import BlockSurvey, survey_block
from rae_tasks.workflows.stack.edge import RegisterEdge
from rae_tasks.workflows.stack.graph import SLIVER, Attempt, Graph, solved
from rae_tasks.workflows.stack.members import Errors, Members, StackMember, times_of
from rae_tasks.workflows.stack.plan import StackPlan


def grow_graph(plan: StackPlan, members: Members, errors: Errors) -> Generator[list[luigi.Task], None, Graph]:
    """Yields the tasks of each wave, which must have completed, or be among the `errors`, when it is resumed."""
    assert members.frame is not None
    everyone = members.all
    block = yield from survey_block(plan, members, errors)
    inventory = inventory_of([each.footprint for each in everyone], [each.placement for each in everyone])
    is_picture = np.array([each.is_picture for each in everyone])
    # Pictures may be turned by any angle, which the screen cannot see through.
    screen = None if is_picture.any() else Screen(inventory, lambda number: everyone[number].thumbnail())
    if block.links or (is_picture.any() and members.frame.working.crs):
        inventory = with_links(inventory, block.links, is_picture)
    with serial_libraries():
        graph = _without_edges(plan, members, screen, block.order)
        linked = {pair[1] for pair in block.links} | {pair[0] for pair in block.links if is_picture[pair[0]]}
        choosers = sorted(set(range(len(everyone))) - members.chosen - linked)
        pairs = members.edges + first_edges(inventory, graph.prospects, choosers, _anchor(members), plan.has_field)
        anchors = [number for number, each in enumerate(everyone) if number == members.reference or not each.is_picture]
        pairs += choose_edges(block.links, members.edges, anchors)

    times = times_of(plan, members, DATUM if members.fixed else 0) if plan.has_field else [0.0] * len(everyone)
    for wave in itertools.count():
        tasks = {}
        for pair in pairs:
            try:
                tasks[pair] = _task(plan, members, screen, block, pair)
            except RaeError as error:
                graph.attempts[pair] = _failure(error)
        yield list(tasks.values())
        with serial_libraries():
            for pair, task in tasks.items():
                failure, repeats = errors.get(task), repeats_of((times[pair[0]], times[pair[1]]))
                graph.attempts[pair] = (
                    _failure(failure) if failure else _attempt(task, members, pair, block.order, repeats)
                )
            graph = solved(graph, members)
        kept = [pair for pair, closure in graph.closed.closures.items() if closure.verdict in ("kept", "unconnected")]
        vague = [pair for pair, attempt in graph.attempts.items() if attempt.is_vague]
        connected, settled = graph.closed.scenes, members.settled
        pairs = further_edges(
            inventory, graph.prospects, graph.attempts, kept, connected, settled, wave, graph.ties, vague
        )
        if not pairs:
            break
    return graph


def _without_edges(plan: StackPlan, members: Members, screen: Screen | None, order: Order) -> Graph:
    height_order = int(plan.options.pair.vertical == "tilt")
    nodes = [member.node for member in members.all]
    ties = {
        number: tie(number, member.node, member.held, degree_of(order), height_order)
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
    return Graph(nodes, {}, ties, ClosedNetwork([], None), prospects, order)


def _screen_suffices(member: StackMember) -> bool:
    """Whether the screen has seen about as much of a scene as an edge would, and has searched as widely."""
    asked, usual = member.scene.job.settings.coarse, CoarseSettings()
    may_be_turned = asked.max_rotation > usual.max_rotation or asked.max_scale > usual.max_scale
    return member.survey.factor <= STACK.conclusive_factor and not may_be_turned


def _anchor(members: Members) -> int | None:
    """The scene that every other should have an edge to: the reference, or the most accurate of the fixed ones."""
    sigmas = {
        number: members.at_hand[member.name].partner.sketch.sigma
        for number, member in enumerate(members.all)
        if member.held
    }
    return min(sigmas, key=lambda number: sigmas[number], default=members.reference)


def _task(
    plan: StackPlan, members: Members, screen: Screen | None, block: BlockSurvey, pair: ScenePair
) -> RegisterEdge:
    """A pair whose headers do not go together must not become a task, since its failure would stop the stack."""
    first, second = (members.all[number] for number in pair)
    likeness = screen.likeness(*pair) if screen else None
    start: dict[str, Any] = {"points": start_of(block.links[pair], block.order)} if pair in block.links else {}
    if likeness and likeness.is_sharp and second.scene.job.settings.coarse.start == "vote":
        reach = likeness.distance + STACK.narrow_margin * likeness.pixel
        if all(reach < each.footprint.reach * each.pixel for each in (first, second)):
            start = {"max_shift": float(math.ceil(reach / first.pixel * first.footprint.frame.file_pixels()))}
    dems = first.node.kind == second.node.kind == "dem"
    task = RegisterEdge.between(plan, first.scene, second.scene, dems, block.order, start)
    if not start and not task.complete():
        task.plan()
    return task


def _failure(error: RaeError) -> Attempt:
    return Attempt(reason=str(error), failed=not isinstance(error, InputError))


def _attempt(task: RegisterEdge, members: Members, pair: ScenePair, order: Order, repeats: float) -> Attempt:
    result = read_result(task.out)
    brief = replace(result, geometry=None, settings={}, versions={})
    if not result.registered:
        return Attempt(None, brief, result.reason)
    registered = registered_pair(registration_of(result), result.vertical.plane if result.vertical else None)
    registered = replace(registered, repeats=repeats)
    edge = observe(pair, (members.all[pair[0]].node, members.all[pair[1]].node), registered, degree_of(order))
    if edge is None:
        return Attempt(None, brief, SLIVER)
    assert result.sigma is not None
    is_vague = result.sigma.minimum > STACK.vague_edge * registered.pixel
    return Attempt(edge, brief, is_vague=is_vague, registered=registered if members.all[pair[1]].is_picture else None)
