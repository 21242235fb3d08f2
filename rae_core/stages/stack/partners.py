"""Which scenes of an archive are kept at hand, and which of those a new scene is matched to."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass

from rae_core.stages.stack.constants import STACK, YEAR

Box = tuple[float, float, float, float]  # left, top, right, bottom, in the stack's working pixels


@dataclass(frozen=True)
class Sketch:
    """A scene in a few numbers. `day` counts from any one origin, and `sigma` is in pixels."""

    name: str
    kind: str
    box: Box
    day: float | None
    sigma: float = 0.0

    @property
    def month(self) -> int | None:
        return None if self.day is None else int(self.day % YEAR / YEAR * 12)


def worth_keeping(scenes: Sequence[Sketch]) -> set[str]:
    """For each place and kind: the most accurate scenes, the latest, and the most accurate of each month.

    So their number grows with the ground that an archive covers, and not with its length. `scenes` are in the order
    in which they were added.
    """
    accurate = sorted(scenes, key=lambda scene: scene.sigma)
    latest = sorted(scenes, key=lambda scene: scene.day or 0)[::-1]
    return (
        _firsts(accurate, lambda scene: scene.kind, STACK.kept_partners)
        | _firsts(latest, lambda scene: scene.kind, STACK.kept_partners)
        | _firsts(accurate, lambda scene: (scene.kind, scene.month), 1)
    )


def shortlist(new: Sketch, reach: float, kept: Sequence[Sketch]) -> set[str]:
    """The kept scenes that a new one chooses its partners from. Its box may be wrong by `reach`."""
    left, top, right, bottom = new.box
    grown = left - reach, top - reach, right + reach, bottom + reach
    near = [scene for scene in kept if _share(grown, scene.box) > 0]

    def apart(scene: Sketch) -> float:
        return math.inf if scene.day is None or new.day is None else abs(scene.day - new.day)

    def out_of_season(scene: Sketch) -> float:
        return abs((apart(scene) + YEAR / 2) % YEAR - YEAR / 2) if YEAR / 2 < apart(scene) < math.inf else math.inf

    def best(scenes: list[Sketch], cost: Callable[[Sketch], float], count: int) -> set[str]:
        """Those that cover more of the new scene come first, in steps of a third."""
        newest_first = scenes[::-1]  # which settles ties
        ranked = sorted(newest_first, key=lambda scene: (-round(3 * _share(new.box, scene.box)), cost(scene)))
        return {scene.name for scene in ranked[:count]}

    alike = [scene for scene in near if scene.kind == new.kind]
    others = [scene for scene in near if scene.kind != new.kind]
    return (
        best(alike, lambda scene: scene.sigma, STACK.shortlisted)
        | best(alike, apart, STACK.shortlisted)
        | best(alike, out_of_season, 1)
        | best(others, lambda scene: scene.sigma, 1 if alike else STACK.shortlisted)
        | best(others, apart, 1 if alike else STACK.shortlisted)
    )


def _firsts(ranked: Iterable[Sketch], group: Callable[[Sketch], Hashable], count: int) -> set[str]:
    """Each scene whose ground is not covered by `count` chosen ones of its group that rank higher."""
    chosen: dict[Hashable, list[Sketch]] = {}
    for scene in ranked:
        rivals = chosen.setdefault(group(scene), [])
        if sum(_share(scene.box, rival.box) >= STACK.covered_share for rival in rivals) < count:
            rivals.append(scene)
    return {scene.name for scenes in chosen.values() for scene in scenes}


def _share(box: Box, other: Box) -> float:
    """Of a box, that the other covers."""
    width = min(box[2], other[2]) - max(box[0], other[0])
    height = min(box[3], other[3]) - max(box[1], other[1])
    return max(width, 0) * max(height, 0) / ((box[2] - box[0]) * (box[3] - box[1]))
