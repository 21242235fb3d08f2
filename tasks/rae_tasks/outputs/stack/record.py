"""`stack.json`, and the typed view of it that programs get."""

import json
from collections import Counter
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Literal

from rae_core.errors import InputError
from rae_core.geometry.grid import Grid
from rae_core.raster.georeference import Georeference
from rae_core.util.names import location
from rae_core.util.objects import ObjectPath
from rae_tasks.outputs.result import Result, read_result
from rae_tasks.storage.serialization import read_document, to_json

FORMAT_VERSION = 1
STACK, SUMMARY, EDGE_TABLE, SERIES, REPORT = FILES = (
    "stack.json",
    "summary.csv",
    "edges.csv",
    "stack.vrt",
    "report.html",
)
EDGES, SLICES = "edges", "slices"  # folders
SceneStatus = Literal["registered", "refused", "bad input", "failed"]
EdgeStatus = Literal["kept", "doubtful", "dropped", "contradicted", "unconnected", "refused", "failed"]


@dataclass(frozen=True)
class SceneRecord:
    """One scene. `edges` counts those that were used; a `fixed` scene kept its correction from an earlier run.

    `key` changes with its input and its options, and `digest` is that of the result in its folder.
    """

    name: str
    path: str
    status: SceneStatus
    reason: str | None = None
    date: str | None = None
    kind: str | None = None
    edges: int = 0
    fixed: bool = False
    key: str = ""
    digest: str = ""


@dataclass(frozen=True)
class EdgeRecord:
    """One pair, by the names of its scenes; docs/stacks.md describes each field."""

    reference: str
    template: str
    status: EdgeStatus
    sigma_px: float | None = None
    misclosure_px: float | None = None
    misclosure_sigmas: float | None = None
    height_status: EdgeStatus | None = None
    height_misclosure_m: float | None = None
    reason: str | None = None

    @property
    def used(self) -> bool:
        return self.status in ("kept", "doubtful")


@dataclass(frozen=True)
class Memory:
    """What a later run needs to extend the stack.

    Scenes chose their edges in this `order`. The `archive` has the fingerprint, and a digest of the correction, of
    each scene that `--keep-fixed` keeps, under the `model` options and on these grids. `exports` is a digest of the
    options that decide the scenes' files.
    """

    order: list[str]
    archive: dict[str, tuple[str, str]]
    working: Grid
    output: Georeference
    crs: str | None
    model: dict[str, Any]
    exports: str


@dataclass(frozen=True, kw_only=True, repr=False)
class StackResult:
    """The outcome of a stack. `scenes` are in order of date, and `reference` is None for the mean of all."""

    format_version: int = FORMAT_VERSION
    reference: SceneRecord | None
    scenes: list[SceneRecord]
    edges: list[EdgeRecord]
    pair_share: float | None = None
    digest: str = ""
    files: dict[str, int] = field(default_factory=dict)
    memory: Memory | None = field(default=None, repr=False)
    folder: str = ""

    def result(self, name: str) -> Result:
        """The ordinary result of one scene, which may be a refusal."""
        scene = next((each for each in self.scenes if each.name == name), None)
        if scene is None or not scene.digest:
            raise InputError(f"{self.folder} has no result for {name}. {scene.reason if scene else 'See its scenes.'}")
        return read_result(location(self.folder) / name)

    def to_xarray(self, cube: Any = None) -> Any:
        """The aligned cube, with each scene's shift, sigma and status as coordinates along time.

        It is the cube that was registered, or another `cube` of the same dates, on its own grid. For a stack of
        files it is each scene's best band, on the stack's grid. A scene that is not registered has no data.
        """
        from rae_tasks.outputs.stack.cube import to_xarray

        return to_xarray(self, cube)

    def __repr__(self) -> str:
        counts = Counter(scene.status for scene in self.scenes)
        return f"<StackResult: {', '.join(f'{count} {status}' for status, count in counts.items())}>"


def stack_text(stack: StackResult) -> str:
    document = json.loads(to_json(stack))
    del document["folder"]
    return json.dumps(document, indent=1) + "\n"


def read_stack(folder: str | PathLike[str] | ObjectPath) -> StackResult:
    """The stack in a folder that `rae stack` wrote."""
    path = location(folder) / STACK
    stack = read_document(path, StackResult, FORMAT_VERSION, "rae stack", "Restore it, or remove it to start afresh.")
    return replace(stack, folder=str(path.parent))
