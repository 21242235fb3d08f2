"""What `stack.json` holds, and the names of a stack's files."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

import msgspec

from rae_core.errors import InputError
from rae_core.geometry.grid import Grid
from rae_core.geometry.windows import Bounds
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.stores.names import location
from rae_core.stages.stack.partners import Sketch
from rae_tasks.outputs.result import Result, read_result
from rae_tasks.storage.serialization import to_json

FORMAT_VERSION = 2  # the newest; a stack is written in the oldest that can hold it
STACK, SUMMARY, EDGE_TABLE, REPORT = "stack.json", "summary.csv", "edges.csv", "report.html"
SERIES, ALIGNED = "stack.vrt", "aligned.tif"
MOSAIC, MOSAIC_SCENES, MOSAIC_SIGMA = "mosaic.tif", "mosaic_scenes.tif", "mosaic_sigma.tif"
VELOCITY, VELOCITY_DATES, HEIGHT_RATE = "velocity.tif", "velocity_dates.tif", "height_rate.tif"
FILES = (
    STACK, SUMMARY, EDGE_TABLE, SERIES, ALIGNED, REPORT,
    MOSAIC, MOSAIC_SCENES, MOSAIC_SIGMA, VELOCITY, VELOCITY_DATES, HEIGHT_RATE,
)  # fmt: skip
EDGES, SLICES, PARTNERS = "edges", "slices", "partners"
FOLDERS = EDGES, SLICES, PARTNERS, "in-memory"  # the last holds arrays that were given in place of files
SceneStatus = Literal["registered", "refused", "bad input", "failed"]
EdgeStatus = Literal["kept", "doubtful", "dropped", "contradicted", "unconnected", "refused", "failed"]


@dataclass(frozen=True)
class SceneRecord:
    """One scene. `edges` counts those that were used; a `fixed` scene kept its correction from an earlier run.

    `key` changes with its input and its options, and `digest` is that of the result in its folder. It was
    taken within the `period`, which a `date` that only orders the scenes does not give.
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
    period: tuple[str, str] | None = None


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
class Seen:
    """How a scene was last given: the name that it wished for, its `path`, and the `part` of that file.

    `stamp` changes with the file's size or time. `band` is the one that was matched, and `files` a digest of the
    grid and the options of its exports. A scene that shows no ground was `given_up` under options with that digest.
    """

    wish: str
    path: str
    part: str
    fingerprint: str | None
    stamp: str | None
    band: int | None = None
    files: str | None = None
    given_up: str | None = None


@dataclass(frozen=True)
class Partner:
    """A registered scene whose working image is kept as `file` in `partners/`. `light` is the azimuth of its sun.

    The copy is as the scene's own georeferencing has it, unless it was made from the `corrected` export. A
    picture has none, and a pixel of its copy is `picture_pixel` of its own.
    """

    sketch: Sketch
    file: str
    light: float | None = None
    corrected: bool = False
    picture_pixel: float | None = None


@dataclass(frozen=True)
class Memory:
    """What a later run needs to extend the stack.

    Scenes chose their edges in this `order`. The `archive` has the fingerprint, and a digest of the correction, of
    each scene that `--keep-fixed` keeps, under the `model` options and on these grids. `exports` is a digest of the
    options that decide the scenes' files. `figures` are each scene's cells of the summary, and `stamps` are those
    of the inputs that the last run named. The rasters of pictures may have an `extent` beyond the `output` grid.
    Fields are relative to the date of the scene called `root`.
    """

    order: list[str]
    archive: dict[str, tuple[str, str]]
    working: Grid
    output: Georeference
    crs: str | None
    model: dict[str, Any]
    exports: str
    seen: dict[str, Seen] = field(default_factory=dict)
    partners: dict[str, Partner] = field(default_factory=dict)
    figures: dict[str, dict[str, Any]] = field(default_factory=dict)
    stamps: dict[str, str | None] = field(default_factory=dict)
    extent: Bounds | None = None
    root: str | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class StackRecord:
    """The fields of a `StackResult`."""

    format_version: int = 1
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


def stack_text(stack: StackRecord, private: bool = True) -> str:
    """The memory is `private`, and takes one line."""
    public = {each.name: getattr(stack, each.name) for each in fields(stack) if each.name not in ("folder", "memory")}
    text = msgspec.json.format(to_json(public), indent=1)
    return f'{text[:-2]},\n "memory": {to_json(stack.memory)}\n}}\n' if private else text + "\n"
