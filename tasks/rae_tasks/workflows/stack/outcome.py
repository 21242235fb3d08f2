"""The adjusted stack: each scene's geometry and heights, and what became of each edge."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rae_core.products.registration import Geometry
from rae_core.products.stack import outline, scene_geometry
from rae_core.stages.stack.adjust import Correction, corrections, level
from rae_core.stages.stack.closure import ClosedNetwork
from rae_core.stages.stack.covariance import pair_share
from rae_core.stages.stack.frames import StackFrame
from rae_core.stages.stack.graph import Pair
from rae_core.stages.vertical.record import HeightPlane
from rae_tasks.outputs.stack.record import EdgeRecord
from rae_tasks.workflows.stack.members import Members, frame_of
from rae_tasks.workflows.stack.plan import StackPlan
from rae_tasks.workflows.stack.waves import Graph


@dataclass(frozen=True)
class Outcome:
    """By the scenes' numbers. `adjusted` is what the edges say now; `geometries` keep the fixed scenes as they were."""

    plan: StackPlan
    members: Members
    graph: Graph
    frame: StackFrame
    adjusted: dict[int, Geometry]
    geometries: dict[int, Geometry]
    planes: dict[int, HeightPlane]
    levelled: ClosedNetwork | None

    @cached_property
    def pairs_of(self) -> dict[int, list[Pair]]:
        """Each scene's pairs, those that were used first, and among them the most accurate."""

        def rank(pair: Pair) -> tuple[bool, float]:
            edge = self.graph.attempts[pair].edge
            return not self.records[pair].used, float(np.trace(edge.plan.tolerance)) if edge else np.inf

        pairs = defaultdict(list)
        for pair in sorted(self.records, key=rank):
            for scene in pair:
                pairs[scene].append(pair)
        return pairs

    @cached_property
    def records(self) -> dict[Pair, EdgeRecord]:
        records, pixels = {}, self.frame.output_under(self.members.all[0].node.frame).file_pixels()
        for pair, attempt in sorted(self.graph.attempts.items()):
            first, second = (self.members.all[number].name for number in pair)
            record = EdgeRecord(first, second, "failed" if attempt.failed else "refused", reason=attempt.reason)
            if attempt.edge and (closure := self.graph.closed.closures[pair]):
                height = self.levelled.closures.get(pair) if self.levelled else None
                record = replace(
                    record,
                    status=closure.verdict,
                    sigma_px=float(np.sqrt(np.trace(attempt.edge.plan.tolerance))) * pixels,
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


def adjust_stack(plan: StackPlan, members: Members, graph: Graph) -> Outcome:
    assert members.frame is not None
    nodes, frame = [member.node for member in members.all], members.frame
    adjusted = corrections(nodes, graph.edges, int(plan.options.method.em.order), graph.closed, members.reference)
    kept = {
        number: Correction(each.geometry.model, each.geometry.uncertainty)
        for number, each in members.fixed.items()
        if each.geometry
    }
    final = adjusted | kept
    if final and members.reference is None and not kept:  # a scene that was refused must not lend its grid
        frame = replace(frame_of([members.all[number].scene for number in sorted(final)]), working=frame.working)
    listed = {each.name for each in plan.listed}
    frame = frame.grown_for(
        [
            outline(scene_geometry(frame, nodes[number], each))
            for number, each in final.items()
            if members.all[number].name in listed
        ]
    )
    placed = [
        {number: scene_geometry(frame, nodes[number], each) for number, each in found.items()}
        for found in (adjusted, final)
    ]

    used = [edge for edge in graph.edges if graph.closed.closures[edge.plan.pair].used and edge.heights]
    fixed = {number: each.vertical.plane for number, each in members.fixed.items() if each.vertical}
    planes, levelled = dict(fixed), None
    if dems := {scene for edge in used for scene in edge.plan.pair}:
        held = {number: plane.surface for number, plane in fixed.items()} or dict.fromkeys(sorted(dems))
        held = {members.reference: None} if members.reference in dems else held
        solved, levelled = level(nodes, used, int(plan.options.pair.vertical == "tilt"), held)
        planes |= {
            number: HeightPlane(*plane)
            for number, plane in solved.items()
            if number in final and number not in members.fixed
        }
    return Outcome(plan, members, graph, frame, placed[0], placed[1], planes, levelled)
