"""Everything that the stages need to know about one pair. It comes from headers, never from pixels."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from rae_core.geometry.affine import AffineCoefficients
from rae_core.geometry.limits import SearchLimits
from rae_core.imaging.noise import NoiseModel
from rae_core.model.calibration import Calibration
from rae_core.model.polynomial_model import Role
from rae_core.raster.georeference.georeference import Method
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.masks.exclusion import Mask
from rae_core.raster.read.source import Source
from rae_core.raster.stores.names import label
from rae_core.raster.vectors.points import PointFile
from rae_core.settings import Settings
from rae_core.stac.origin import Origin
from rae_core.stages.relief.record import Reading
from rae_core.stages.vertical.record import Mode
from rae_tasks.storage.serialization import to_json

Part = Role | Literal["dem"]
_FRAGMENTS_PER_SHARD, _PIXELS_PER_SHARD = 16384, 32_000_000
_MOST_SHARDS = 64


@dataclass(frozen=True)
class ImageJob:
    """`light` is the azimuth of the sun or the radar. `noise` is for the file's own pixels.

    `origin` is the STAC Item that named the image. `date` is when it was taken, in ISO 8601 and UTC. It is looked
    up only for a field, whose motion it turns into velocity.
    """

    source: Source
    frame: WorkingGridMapping
    mask: Mask | None = None
    light: float | None = None
    noise: NoiseModel | None = None
    sensor: str | None = None
    reading: Reading = field(default_factory=Reading)
    origin: Origin | None = None
    date: str | None = None
    from_library: bool = False

    def content(self) -> Any:
        """What decides the working image: not where its files are."""
        source = replace(self.source, names=(), files=(), assumptions=())
        return source, self.frame, self.mask and self.mask.fingerprint, self.reading


@dataclass(frozen=True)
class Rectification:
    """So many hypotheses were `swept` to find the homography. `method` is how the template was placed before."""

    swept: float
    method: Method


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    """`initial` takes template to reference working pixels, usually to within `max_shift` of them.

    `rounds` holds the number of fragments that each round may reach. The search may widen to `limits`. Where
    that needs larger windows, this job has none, and leaves them to a `wider` one that runs if it is refused.
    `stable` lies on the reference, and leaves out all but the ground that sets the datum. `vertical` is what to
    remove from the heights of two DEMs. A retry follows a job that found no start, and is published only if it
    registers.
    With `defers_errors`, a
    stage that meets bad input gives way to the task that requires it: see `Stage.is_deferred`.

    A picture for which no order was stated `may_be_projective`. The user's `points` and putative `matches` are (n, 4):
    pixels of the template's file and of the reference's. With a `rectification`, an earlier job placed the template.
    With `altimetry` the reference is those points, and the image of that name is the template as it claims to lie.
    """

    reference: ImageJob
    template: ImageJob
    dem: ImageJob | None
    initial: AffineCoefficients
    max_shift: float
    settings: Settings
    rounds: list[int]
    shards: int | None
    cache: str
    warnings: list[str]
    simulated: bool
    limits: SearchLimits | None = None
    wider: "Job | None" = None
    stable: Mask | None = None
    vertical: Mode = "off"
    is_retry: bool = False
    is_edge: bool = False
    defers_errors: bool = False
    may_be_projective: bool = False
    points: np.ndarray | None = None
    matches: np.ndarray | None = None
    rectification: Rectification | None = None
    altimetry: PointFile | None = None
    calibration: Calibration = field(default_factory=Calibration)

    @cached_property
    def text(self) -> str:
        return to_json(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        """Short and free of secrets. Luigi asks for it whenever it makes a task."""
        return "Job(...)"

    def marked(self, **flags: Any) -> "Job":
        """With these fields changed, in its wider job too."""
        return replace(self, **flags, wider=self.wider and self.wider.marked(**flags))

    @cached_property
    def deferring(self) -> "Job":
        return replace(self, defers_errors=True)

    def image(self, part: str) -> ImageJob:
        image: ImageJob = getattr(self, part)
        return image

    @property
    def origins(self) -> dict[str, Origin]:
        """The STAC Items among the inputs, by their part."""
        images = {"reference": self.reference, "template": self.template, "dem": self.dem}
        return {part: image.origin for part, image in images.items() if image and image.origin}

    def corrected(self, part: str) -> bool:
        """Whether relief is removed from this image."""
        return self.dem is not None and part != "dem" and self.image(part).frame.has_geometry

    def shards_of(self, round: int) -> int:
        pixels = min(math.prod(image.frame.grid.shape) for image in (self.reference, self.template))
        needed = max(self.rounds[round] / _FRAGMENTS_PER_SHARD, pixels / _PIXELS_PER_SHARD)
        return self.shards or min(math.ceil(needed), _MOST_SHARDS)

    def label(self, part: str | None = None) -> str:
        """For people: the name of one image, or of the pair."""
        if part:
            return label(self.image(part).source.names[0])
        return (
            f"{self.label('template')} onto {label(self.altimetry.path) if self.altimetry else self.label('reference')}"
        )
