"""Registering a stack's edges wave by wave, until no loose scene has a partner left to try."""

import itertools
from collections.abc import Generator
from dataclasses import dataclass

import luigi

from rae_core.errors import InputError, RaeError
from rae_core.products.stack import registered_pair
from rae_core.stages.stack.adjust import connect
from rae_core.stages.stack.closure import ClosedNetwork
from rae_core.stages.stack.edges import Edge, observe
from rae_core.stages.stack.frames import candidates_of
from rae_core.stages.stack.graph import Pair, first_edges, further_edges
from rae_core.util.threads import serial_libraries
from rae_tasks.outputs.result import Result, read_result, registration_of
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.stack.members import Errors, Members
from rae_tasks.workflows.stack.plan import StackPlan


@dataclass(frozen=True)
class Attempt:
    """One pair: the `edge` that it gives, or the `reason` why not. It `failed` if another run may do better."""

    edge: Edge | None = None
    result: Result | None = None
    reason: str | None = None
    failed: bool = False


@dataclass(frozen=True)
class Graph:
    attempts: dict[Pair, Attempt]
    closed: ClosedNetwork

    @property
    def edges(self) -> list[Edge]:
        return [attempt.edge for _, attempt in sorted(self.attempts.items()) if attempt.edge]


def grow_graph(plan: StackPlan, members: Members, errors: Errors) -> Generator[list[luigi.Task], None, Graph]:
    """Yields the tasks of each wave, which must have completed, or be among the `errors`, when it is resumed."""
    assert members.frame is not None
    everyone, order = range(len(members.all)), int(plan.options.method.em.order)
    candidates = candidates_of([member.footprint for member in members.all], members.frame.working)
    held = {number: result.geometry.model if result.geometry else None for number, result in members.fixed.items()}
    held = {members.reference: None} if members.reference is not None else held or dict.fromkeys(everyone)

    attempts: dict[Pair, Attempt] = {}
    pairs = members.edges + first_edges(candidates, sorted(set(everyone) - members.chosen), members.reference)
    for wave in itertools.count():
        tasks = {}
        for pair in pairs:
            try:
                tasks[pair] = _planned(plan, members, pair)
            except RaeError as error:
                attempts[pair] = _failure(error)
        yield list(tasks.values())
        with serial_libraries():
            for pair, task in tasks.items():
                attempts[pair] = _failure(errors[task]) if task in errors else _attempt(task, members, pair, order)
            edges = Graph(attempts, ClosedNetwork([], None)).edges
            closed = connect([member.node for member in members.all], edges, order, held)
        kept = [pair for pair, closure in closed.closures.items() if closure.verdict in ("kept", "unconnected")]
        pairs = further_edges(candidates, attempts, kept, closed.scenes, members.settled, wave)
        if not pairs:
            break
    return Graph(attempts, closed)


def _planned(plan: StackPlan, members: Members, pair: Pair) -> Register:
    """A pair whose headers do not go together must not become a task, since its failure would stop the stack."""
    first, second = (members.all[number] for number in pair)
    task = plan.edge(first.scene, second.scene, first.node.kind == second.node.kind == "dem")
    task.plan()
    return task


def _failure(error: RaeError) -> Attempt:
    return Attempt(reason=str(error), failed=not isinstance(error, InputError))


def _attempt(task: Register, members: Members, pair: Pair, order: int) -> Attempt:
    result = read_result(task.out)
    if not result.registered:
        return Attempt(None, result, result.reason)
    registered = registered_pair(registration_of(result), result.vertical.plane if result.vertical else None)
    edge = observe(pair, (members.all[pair[0]].node, members.all[pair[1]].node), registered, order)
    return Attempt(edge, result, None if edge else "The two overlap by a sliver only.")
