"""Which scene is which, and what its folder is called. Neither depends on a scene's place in a list."""

import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from rae_core.raster.stores.names import stem
from rae_tasks.outputs.stack.record import FILES, FOLDERS
from rae_tasks.planning.memory_inputs import FOLDER as IN_MEMORY
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.batch import folder_names


@dataclass(frozen=True)
class Identity:
    """What tells one scene from another.

    `wish` is the name that it would like, `path` its input without secrets, and `part` the band, subdataset or asset
    of that input; None where an earlier release did not record it. The rest is None until its header has been read.
    """

    wish: str
    path: str
    part: str | None
    fingerprint: str | None = None
    date: str | None = None

    @property
    def is_named(self) -> bool:
        """Whether a table or a catalogue named it, and not just its file."""
        return self.wish != stem(self.path)

    def may_be(self, other: "Identity") -> bool:
        """Two dates under one name are two scenes, as when each night's download takes the same path."""
        same_part = None in (self.part, other.part) or self.part == other.part
        days = [each.date[:10] for each in (self, other) if each.date]
        same_content = self.fingerprint is not None and self.fingerprint == other.fingerprint
        return same_part and (same_content or len(set(days)) < 2)


# From the surest sign that two are one scene to the weakest: a moved file is known by its content.
_SIGNS: tuple[Callable[[Identity], Hashable], ...] = (
    lambda each: each.fingerprint and (each.wish, each.path, each.fingerprint),
    lambda each: (each.wish, each.path),
    lambda each: each.fingerprint and (each.wish, each.fingerprint),
    lambda each: each.is_named and each.wish,
    lambda each: _folder(each.path, 1) == IN_MEMORY and each.fingerprint,  # an array has nothing but its content
)


def name_scenes(scenes: Sequence[Identity], earlier: dict[str, Identity], earlier_stay: bool) -> list[str]:
    """A folder's name for each scene. One that is among the `earlier` scenes of the stack keeps its name.

    A new scene takes its wish, unless another scene has the same. Then the folder of its file goes in front, so that
    `2020/B04.tif` becomes `2020_B04`. If the `earlier_stay`, those that are not listed count as such others too.
    """
    names = _recognised(scenes, earlier)
    listed = set(names.values())
    absent = {name: each for name, each in earlier.items() if earlier_stay and name not in listed}
    alike = defaultdict(list)
    for each in (*scenes, *absent.values()):
        alike[_plain(each.wish).lower()].append(each)

    wanted = {
        number: _distinct(each, [other for other in alike[_plain(each.wish).lower()] if other is not each])
        for number, each in enumerate(scenes)
        if number not in names
    }
    claimants = Counter(name.lower() for name in (*names.values(), *absent, *wanted.values()))
    for number, name in wanted.items():
        names[number] = name if claimants[name.lower()] == 1 else f"{name[:72]}-{digest(scenes[number])[:6]}"
    return _numbered([names[number] for number in range(len(scenes))])


def _recognised(scenes: Sequence[Identity], earlier: dict[str, Identity]) -> dict[int, str]:
    """The earlier name of each scene that has one, by the scene's number."""
    names: dict[int, str] = {}
    free = dict(earlier)
    for sign in _SIGNS:
        known = defaultdict(list)
        for name, each in free.items():
            known[sign(each)].append(name)
        for number, scene in enumerate(scenes):
            if number not in names and sign(scene):
                same = [name for name in known[sign(scene)] if name in free and scene.may_be(free[name])]
                if same:
                    names[number] = same[0]
                    del free[same[0]]
    return names


def _distinct(scene: Identity, namesakes: list[Identity]) -> str:
    """The scene's wish, with the first thing that sets it apart from its namesakes."""
    if not namesakes:
        return _plain(scene.wish)
    for depth in range(1, len(PurePosixPath(scene.path).parts)):
        folder = _folder(scene.path, depth)
        if all(folder != _folder(other.path, depth) for other in namesakes):
            return _plain(f"{folder[:40]}_{scene.wish}")
    if scene.part and all(scene.part != other.part for other in namesakes):
        return _plain(f"{scene.wish}_{scene.part}")
    day = (scene.date or "")[:10].replace("-", "")
    return _plain(f"{scene.wish}_{day or digest(scene.path)[:6]}")


def _folder(path: str, depth: int) -> str:
    """The name of the folder that lies so many levels above a file."""
    parts = path.replace("\\", "/").split("/")
    return parts[-1 - depth] if depth < len(parts) else ""


@functools.lru_cache(maxsize=4096)
def _plain(wish: str) -> str:
    return folder_names([wish], {*FOLDERS, *FILES})[0]


def _numbered(names: list[str]) -> list[str]:
    """Only rows of a table that say the very same still share a name here."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name}-{seen[name]}")
    return numbered
