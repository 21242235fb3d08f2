"""The adjusted stack: each scene's geometry and heights, and what became of each edge."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rae_core.products.registration import Geometry
from rae_core.products.stack import outline, scene_geometry
from rae_core.stages.stack.adjust import SceneCorrection, corrected, corrections, level
from rae_core.stages.stack.closure import ClosedNetwork, Closure
from rae_core.stages.stack.covariance import pair_share
from rae_core.stages.stack.frames import StackFrame
from rae_core.stages.stack.graph import DATUM, ScenePair
from rae_core.stages.stack.ties import observed
from rae_core.stages.vertical.record import HeightPlane
from rae_tasks.outputs.stack.record import EdgeRecord
from rae_tasks.workflows.stack.fixed import can_rewrite_all
from rae_tasks.workflows.stack.graph import Graph
from rae_tasks.workflows.stack.listing import notice
from rae_tasks.workflows.stack.members import Members, frame_of
from rae_tasks.workflows.stack.motion import StackFields, adjust_fields
from rae_tasks.workflows.stack.plan import StackPlan


@dataclass(frozen=True)
class AdjustedStack:
    """The `geometries` and height `planes` are by the scenes' numbers. Fixed scenes have theirs as they were."""

    plan: StackPlan
    members: Members
    graph: Graph
    frame: StackFrame
    geometries: dict[int, Geometry]
    planes: dict[int, HeightPlane]
    levelled: ClosedNetwork | None
    fields: StackFields

    @cached_property
    def pairs_of(self) -> dict[int, list[ScenePair]]:
        """Each scene's pairs, those that were used first, and among them the most accurate."""

        def rank(pair: ScenePair) -> tuple[bool, float]:
            edge = self.graph.attempts[pair].edge
            return not self.records[pair].used, float(np.trace(edge.plan.tolerance)) if edge else np.inf

        pairs = defaultdict(list)
        for pair in sorted(self.records, key=rank):
            for scene in pair:
                pairs[scene].append(pair)
        return pairs

    @cached_property
    def records(self) -> dict[ScenePair, EdgeRecord]:
        records, pixels = {}, self.frame.output_under(self.members.all[0].node.frame).file_pixels()
        for pair, attempt in sorted(self.graph.attempts.items()):
            first, second = (self.members.all[number].name for number in pair)
            record = EdgeRecord(first, second, "failed" if attempt.failed else "refused", reason=attempt.reason)
            if attempt.edge and (closure := self.graph.closed.closures[pair]):
                height = self.levelled.closures.get(pair) if self.levelled else None
                record = replace(
                    record,
                    status=closure.verdict,
                    sigma_px=attempt.result.sigma.mean if attempt.result and attempt.result.sigma else None,
                    misclosure_px=closure.misclosure and closure.misclosure * pixels,
                    misclosure_sigmas=closure.sigmas,
                    height_status=height.verdict if height else None,
                    height_misclosure_m=height.misclosure if height else None,
                )
            records[pair] = record
        return records

    @property
    def pair_share(self) -> float | None:
        """None without a loop to measure it."""
        network = self.graph.closed.network
        return pair_share(network) if network and len(network.observations) >= len(network.scenes) else None

    def compared_with(self, dem: int) -> int:
        """The DEM to take differences from: the reference or the best-connected one, else its own best partner."""
        partners = [sum(pair) - dem for pair in self.pairs_of[dem] if self.records[pair].used]
        partners = [each for each in partners if each in self.planes]
        if dem == self.members.reference or not partners:
            return dem
        return self._main_dem if self._main_dem in partners else partners[0]

    @cached_property
    def _main_dem(self) -> int:
        if self.members.reference in self.planes:
            return self.members.reference
        counts = Counter(scene for pair, record in self.records.items() if record.height_status for scene in pair)
        return max(self.planes, key=lambda scene: counts[scene])


def adjust_stack(plan: StackPlan, members: Members, graph: Graph) -> AdjustedStack:
    nodes, order = graph.nodes, graph.order
    final = corrections(nodes, graph.edges, order, graph.closed, DATUM if members.fixed else members.reference)
    final.pop(DATUM, None)
    for number, edge in graph.ties.items():
        _tell_of_drift(members.all[number].name, graph.closed.closures[edge.plan.pair])
        if number in final:
            final[number] = replace(final[number], model=corrected(nodes[number], order, observed(edge.plan)))
    frame = _frame(plan, members, graph, final)
    fields = adjust_fields(plan, members, graph, final)
    geometries = {
        number: replace(scene_geometry(frame, nodes[number], each), has_field=number in fields.files)
        for number, each in final.items()
    }
    planes, levelled = _level(plan, members, graph)
    planes = {number: plane for number, plane in planes.items() if number in final}
    return AdjustedStack(plan, members, graph, frame, geometries, planes, levelled, fields)


def _tell_of_drift(name: str, closure: Closure) -> None:
    if closure.verdict == "dropped" and closure.misclosure:
        notice(f"{name} stays fixed, though its new edges put it {closure.misclosure:.2g} px away.")


def _frame(plan: StackPlan, members: Members, graph: Graph, final: dict[int, SceneCorrection]) -> StackFrame:
    """The stack's frame, with a grid that holds every scene. It cannot grow under a fixed scene that is not at hand."""
    frame = members.frame
    assert frame is not None
    if not can_rewrite_all(plan, members.fixed):
        return frame
    if (
        final and members.reference is None and not (members.fixed or graph.is_block)
    ):  # a scene that was refused must not lend its grid
        frame = replace(frame_of([members.all[number].scene for number in sorted(final)]), working=frame.working)
    written = [number for number in members.free if number in final and members.all[number].name in plan.listed]
    return frame.grown_for([outline(scene_geometry(frame, graph.nodes[each], final[each])) for each in written])


def _level(plan: StackPlan, members: Members, graph: Graph) -> tuple[dict[int, HeightPlane], ClosedNetwork | None]:
    """The heights of the DEMs, in the datum of the archive, of the reference, or else of their mean."""
    used = [edge for edge in graph.edges if graph.closed.closures[edge.plan.pair].used and edge.heights]
    dems = sorted({scene for edge in used for scene in edge.plan.pair})
    if not dems:
        return {}, None
    held = [members.reference] if members.reference in dems else dems
    figures = plan.archive.memory.figures if members.fixed and plan.archive.memory else {}
    if DATUM in dems or any("vertical_offset_m" in figures.get(name, ()) for name in members.fixed):
        held = [DATUM]
    solved, levelled = level(graph.nodes, used, int(plan.options.pair.vertical == "tilt"), held)
    planes = {number: HeightPlane(*plane) for number, plane in solved.items()}
    for number, edge in graph.ties.items():
        if edge.heights and number in planes:
            surface = replace(planes[number].surface, coefficients=observed(edge.heights))
            planes[number] = replace(planes[number], surface=surface)
    return planes, levelled
