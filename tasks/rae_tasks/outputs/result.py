"""`result.json`, and the typed view of it that programs get."""

import contextlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from rae_core.errors import InputError, RefusedError
from rae_core.imaging.noise import NoiseModel
from rae_core.model.field import FieldEstimate
from rae_core.products.corrections import Correction
from rae_core.products.measures import Diagnostics, Shift
from rae_core.products.registration import Geometry, Registration
from rae_core.products.velocity import Velocity
from rae_core.settings import Modality
from rae_core.stages.accuracy.record import SigmaSummary, Verification
from rae_core.stages.vertical.record import Vertical
from rae_core.util.names import location
from rae_core.util.objects import ObjectPath
from rae_tasks.storage.schema import PIXELS
from rae_tasks.storage.serialization import read_document, to_json

if TYPE_CHECKING:
    from rae_tasks.storage.target import Hdf5Target

FORMAT_VERSION = 3  # the newest; a result is written in the oldest that can hold it
RESULT = "result.json"
TERRAIN, FIELD = "terrain.h5", "field.h5"


@dataclass(frozen=True)
class InputSummary:
    """One input, and what was made of it. `noise` is for the working grid.

    The mean of `bands` was matched, and `band` is the best of them. `upsampling` is their true pixel in the
    file's (cols, rows), and `removed` names the flaws that were taken out before matching. A vendor's `product`
    also gives the `band_names`, and the name of the `cloud_mask` that was used.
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


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of a registration; docs/outputs.md describes each field."""

    format_version: int = 1
    status: Literal["registered", "refused"]
    reason: str | None
    warnings: list[str]
    simulated: bool
    shift: Shift | None = None
    sigma: SigmaSummary | None = None
    sigma_metres: SigmaSummary | None = None
    sigma_budget: dict[str, float] = field(default_factory=dict)
    ce90: Length | None = None
    verification: Verification | None = None
    vertical: Vertical | None = None
    velocity: Velocity | None = None
    corrections: dict[str, Correction] = field(default_factory=dict)
    order: int | None = None
    coefficients: np.ndarray | None = None
    covariance: np.ndarray | None = None
    counts: Counts
    diagnostics: Diagnostics
    inputs: dict[str, InputSummary]
    settings: dict[str, Any]
    versions: dict[str, str]
    digest: str
    files: dict[str, int] = field(default_factory=dict)
    geometry: Geometry | None = field(default=None, repr=False)
    folder: str = ""

    @property
    def registered(self) -> bool:
        return self.status == "registered"

    @property
    def has_field(self) -> bool:
        return self.geometry is not None and self.geometry.has_field

    def transform(self, pixels: ArrayLike) -> np.ndarray:
        """Template (col, row), shaped (..., 2), to (x, y, sigma), as `rae transform` prints them."""
        points = np.asarray(pixels, float)
        if points.shape[-1:] != (2,):
            raise InputError(f"Points have the shape {points.shape}. Give (col, row) pairs, shaped (..., 2).")
        registration = self._registration
        return np.concatenate([registration.to_ground(points), registration.sigma(points)[..., None]], axis=-1)

    @cached_property
    def _registration(self) -> Registration:
        if self.geometry is None:
            raise RefusedError(f"{self.folder} holds a refusal: {self.reason}")
        dem = field = measured = None
        if self.geometry.needs_heights:
            from rae_core.imaging.terrain import Terrain

            with self._stored(TERRAIN).open() as file:
                dem = Terrain.from_image(file[PIXELS])
        if self.geometry.has_field:
            estimate = self._stored(FIELD).load(FieldEstimate)
            field, measured = estimate.field, estimate.confirmed > 0.5
        return Registration(self.geometry, dem, field, measured)

    def _stored(self, name: str) -> "Hdf5Target":
        from rae_tasks.storage.copies import local_copy
        from rae_tasks.storage.target import Hdf5Target

        path = location(self.folder) / name
        with contextlib.suppress(FileNotFoundError):  # by its content, since any tool may have uploaded it
            if (target := Hdf5Target(local_copy(path))).exists():
                return target
        raise InputError(f"{path}: this part of the result is missing or damaged. Run `rae register` again.")


def registration_of(result: Result) -> Registration:
    """Raises `RefusedError` for a refusal."""
    return result._registration


def _oldest_format(result: Result) -> int:
    """An older reader would ignore a part of the correction, and so correct wrongly."""
    removed = result.vertical.removed if result.vertical else "off"
    if removed == "surface":
        return 3
    return 2 if result.has_field or removed != "off" else 1


def result_text(result: Result) -> str:
    """The geometry, which is for programs, takes one line."""
    result = replace(result, format_version=_oldest_format(result))
    entries = [
        (
            name,
            to_json(value) if name == "geometry" else msgspec.json.format(to_json(value)).replace("\n", "\n  "),
        )
        for name, value in ((each.name, getattr(result, each.name)) for each in fields(result))
        if name != "folder"
    ]
    return "{\n" + ",\n".join(f'  "{name}": {text}' for name, text in entries) + "\n}\n"


def read_result(folder: str | PathLike[str] | ObjectPath) -> Result:
    """The result in a folder that a registration wrote."""
    path = location(folder)
    path = path if path.name == RESULT else path / RESULT
    result = read_document(path, Result, FORMAT_VERSION, "rae register", "Run `rae register` again.")
    return replace(result, folder=str(path.parent))
