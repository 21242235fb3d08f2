"""The fields of `result.json`."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from rae_core.imaging.noise import NoiseModel
from rae_core.products.corrections import Correction
from rae_core.products.measures import Diagnostics, Shift
from rae_core.products.misplacement import Misplacement
from rae_core.products.registration import Geometry
from rae_core.products.velocity import Velocity
from rae_core.raster.assumptions import Assumption
from rae_core.settings import Modality
from rae_core.stages.accuracy.record import SigmaSummary, Verification
from rae_core.stages.vertical.record import Vertical

POINTS = "points"  # the `features` of the diagnostics, where the reference is points with heights


@dataclass(frozen=True)
class InputSummary:
    """One input, and what was made of it. `noise` is for the working grid.

    The mean of `bands` was matched, and `band` is the best of them. `upsampling` is their true pixel in the
    file's (cols, rows), and `removed` names the flaws that were taken out before matching. A vendor's `product`
    also gives the `band_names`, and the name of the `cloud_mask` that was used. `tiles` are the rasters that
    were read of a mosaic or a library.
    """

    path: str
    band: int
    fingerprint: str
    kind: Modality
    kind_from: Literal["option or metadata", "pixels"]
    sensor: str | None
    georeferencing: str
    relief: str
    noise: NoiseModel | None
    bands: tuple[int, ...] = ()
    upsampling: tuple[float, float] = (1.0, 1.0)
    removed: tuple[str, ...] = ()
    product: str | None = None
    band_names: tuple[str, ...] = ()
    cloud_mask: str | None = None
    tiles: tuple[str, ...] = ()


@dataclass(frozen=True)
class Length:
    pixels: float
    metres: float | None


@dataclass(frozen=True)
class Counts:
    """Fragments searched, candidates processed in all rounds, then the last round's matches and inliers."""

    fragments: int
    candidates: int
    matches: int
    inliers: int
    rounds: int


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ResultRecord:
    """The data of a `Result`, which adds the methods that users call. The code behind those methods takes this."""

    format_version: int = 1
    status: Literal["registered", "refused"]
    reason: str | None
    warnings: list[str]
    assumptions: list[Assumption] = field(default_factory=list)
    simulated: bool
    shift: Shift | None = None
    sigma: SigmaSummary | None = None
    sigma_metres: SigmaSummary | None = None
    sigma_budget: dict[str, float] = field(default_factory=dict)
    sigma_terms: dict[str, float] = field(default_factory=dict)
    calibration: str | None = None
    ce90: Length | None = None
    misplacement: Misplacement | None = None
    verification: Verification | None = None
    vertical: Vertical | None = None
    velocity: Velocity | None = None
    axes: Literal["true", "grid"] = "true"
    corrections: dict[str, Correction] = field(default_factory=dict)
    order: int | Literal["projective"] | None = None
    homography: np.ndarray | None = None
    coefficients: np.ndarray | None = None
    covariance: np.ndarray | None = None
    counts: Counts
    diagnostics: Diagnostics
    inputs: dict[str, InputSummary]
    settings: dict[str, Any]
    versions: dict[str, str]
    digest: str
    files: dict[str, int] = field(default_factory=dict)
    stages: dict[str, list[str]] = field(default_factory=dict)
    geometry: Geometry | None = None
    folder: str = ""

    @property
    def registered(self) -> bool:
        return self.status == "registered"

    @property
    def against_points(self) -> bool:
        return self.diagnostics.features == POINTS

    @property
    def has_field(self) -> bool:
        return self.geometry is not None and self.geometry.has_field
