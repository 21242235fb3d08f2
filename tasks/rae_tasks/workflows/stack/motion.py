"""The fields of a stack's scenes, from those of its edges."""

from collections.abc import Mapping
from dataclasses import dataclass

from rae_core.model.field import FieldEstimate
from rae_core.products.registration import Registration
from rae_core.products.series.fields import (
    AdjustedNode,
    cell_size,
    edge_motion,
    lattice_spacing,
    scene_field,
    tie_motion,
)
from rae_core.stages.stack.adjust import SceneCorrection
from rae_core.stages.stack.graph import DATUM, ScenePair
from rae_core.stages.stack.motion.adjust import EdgeMotion, adjust_motion
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.result import read_result
from rae_tasks.outputs.stack.record import EDGES
from rae_tasks.storage.serialization import digest
from rae_tasks.storage.target import Hdf5Target
from rae_tasks.workflows.stack.graph import Graph
from rae_tasks.workflows.stack.members import Members, times_of
from rae_tasks.workflows.stack.plan import StackPlan


@dataclass(frozen=True)
class StackFields:
    """The file in the cache that holds each free scene's field, and the name of the scene that all are relative to."""

    files: dict[int, Hdf5Target]
    root: str | None

    def load(self, scene: int) -> FieldEstimate | None:
        return self.files[scene].load(FieldEstimate) if scene in self.files else None


def adjust_fields(
    plan: StackPlan, members: Members, graph: Graph, corrections: Mapping[int, SceneCorrection]
) -> StackFields:
    """Relative to the fixed scenes' root, to the reference, or else to the first scene that is registered."""
    pairs = [pair for pair in sorted(graph.attempts) if pair[0] in corrections and graph.is_used(pair)]
    if not (plan.has_field and pairs):
        return StackFields({}, plan.archive.root if members.fixed else None)
    root = DATUM if members.fixed else min(corrections)
    scenes = {number: AdjustedNode(graph.nodes[number], each.model) for number, each in corrections.items()}
    edge_keys = [result.digest for pair in pairs if (result := graph.attempts[pair].result)]
    models = sorted((number, each.model, each.node.frame) for number, each in scenes.items())
    key = digest(plan.digest, edge_keys, models)
    files = {
        number: Hdf5Target(plan.cache / "field" / f"field-{digest(key, number)}.h5")
        for number in members.free
        if number in scenes
    }
    if not all(file.exists() for file in files.values()):
        sizes = (cell_size(_edge(plan, members, pair), graph.nodes[pair[0]]) for pair in pairs)
        spacing = lattice_spacing(min(sizes), [scene.node for scene in scenes.values()])
        edges = [_tie(plan, members, number, scenes[number], spacing) for number in graph.ties if number in scenes]
        times = times_of(plan, members, root)
        for pair in pairs:
            ends = scenes[pair[0]], scenes[pair[1]]
            edges.append(edge_motion(pair, ends, _edge(plan, members, pair), spacing, (times[pair[0]], times[pair[1]])))
        windows = {number: scenes[number].cells(spacing) for number in files}
        for number, motion in adjust_motion(edges, windows, root, spacing).items():
            files[number].save(scene_field(scenes[number], motion, spacing))
    return StackFields(files, plan.archive.root if members.fixed else members.all[root].name)


def _edge(plan: StackPlan, members: Members, pair: ScenePair) -> Registration:
    """Read anew each time, since the fields of all edges would not fit in memory."""
    reference, template = (members.all[number].name for number in pair)
    return registration_of(read_result(plan.out / EDGES / template / reference))


def _tie(plan: StackPlan, members: Members, number: int, scene: AdjustedNode, spacing: int) -> EdgeMotion:
    member = members.all[number]
    assert member.held is not None
    stored = registration_of(plan.archive.result(member.name)) if plan.archive.has_result(member.name) else None
    return tie_motion(number, scene.cells(spacing), member.held.origin, stored, spacing, member.held.corrected)
