"""The pictures of a stack: which of them overlap, and where their edges put them."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field

import luigi

from rae_core.model.polynomial_model import Order
from rae_core.stages.stack.block.choice import is_tilted, lies_apart
from rae_core.stages.stack.block.links import Link, SceneKeypoints, find_links
from rae_core.stages.stack.graph import ScenePair
from rae_core.util.threads import serial_libraries
from rae_tasks.stages.survey import KeypointSurvey
from rae_tasks.workflows.stack.members import Errors, Members
from rae_tasks.workflows.stack.plan import StackPlan

_MOST_MAPS = 4  # georeferenced scenes in which every picture is sought


@dataclass(frozen=True)
class BlockSurvey:
    """The `order` of the stack's models, and the `links` that start its edges; none if all lie on about one grid."""

    order: Order
    links: Mapping[ScenePair, Link] = field(default_factory=dict)


def survey_block(plan: StackPlan, members: Members, errors: Errors) -> Generator[list[luigi.Task], None, BlockSurvey]:
    """Yields the tasks that find the keypoints. Pictures in perspective get homographies, unless an order is given."""
    order, everyone = plan.options.method.em.order, members.all
    assert order != "auto"
    pictures = [number for number, member in enumerate(everyone) if member.is_picture]
    if plan.bands or not set(pictures) & set(members.free):
        return BlockSurvey(order)
    maps = [number for number, member in enumerate(everyone) if not member.is_picture][:_MOST_MAPS]
    tasks = {number: KeypointSurvey(job=everyone[number].scene.job, image="template") for number in (*maps, *pictures)}
    yield list(tasks.values())

    def loaded(numbers: list[int]) -> dict[int, SceneKeypoints]:
        return {each: tasks[each].output().load(SceneKeypoints) for each in numbers if tasks[each] not in errors}

    fixed = {number for number, member in enumerate(everyone) if member.held}
    with serial_libraries():
        links = find_links(loaded(pictures), loaded(maps), members.edges, fixed)
    has_homographies = any(everyone[each].node.frame.georeference.homography for each in fixed)
    may_choose = "order" not in plan.options.given and plan.options.method.can_rectify
    if may_choose and (has_homographies or is_tilted(links.values())):
        order = "projective"
    is_block = maps or order == "projective" or any(lies_apart(link.ties) for link in links.values())
    return BlockSurvey(order, links if is_block else {})
