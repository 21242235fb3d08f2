"""`result.json`, and the typed view of it that programs get."""

import contextlib
import re
import textwrap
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
from rae_core.products.check import Check, check, check_points_of, read_check_points
from rae_core.products.corrections import Correction
from rae_core.products.measures import Diagnostics, Shift
from rae_core.products.misplacement import Misplacement
from rae_core.products.registration import Geometry, Registration
from rae_core.products.velocity import Velocity
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import ObjectPath
from rae_core.settings import Modality
from rae_core.stages.accuracy.record import SigmaSummary, Verification
from rae_core.stages.vertical.record import Vertical
from rae_tasks.planning.keywords import naming_keywords
from rae_tasks.storage.schema import PIXELS
from rae_tasks.storage.serialization import read_document, to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rae_tasks.storage.target import Hdf5Target

FORMAT_VERSION = 3  # the newest; a result is written in the oldest that can hold it
RESULT = "result.json"
TERRAIN, FIELD = "terrain.h5", "field.h5"
_LONGEST_REASON = 140  # characters, in a repr
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+\d.e,\s\[\]]*\]")  # no string holds a line break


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


@dataclass(frozen=True)
class Held:
    """What a result keeps in memory, beside or in place of a folder.

    `images` are the reference and the template as they were given, or the `Source` of a file. `files` have the
    content of exports by their names. `resampling` is the option of that name.
    """

    images: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    resampling: str = "auto"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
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
    misplacement: Misplacement | None = None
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
    stages: dict[str, list[str]] = field(default_factory=dict)
    geometry: Geometry | None = None
    folder: str = ""

    def __eq__(self, other: object) -> bool:
        """Whether both would write the same `result.json`, wherever their stage files lie."""
        return isinstance(other, Result) and result_text(self) == result_text(replace(other, stages=self.stages))

    @property
    def registered(self) -> bool:
        return self.status == "registered"

    @property
    def has_field(self) -> bool:
        return self.geometry is not None and self.geometry.has_field

    def transform(self, pixels: ArrayLike) -> np.ndarray:
        """Map pixels of the template to the reference's coordinates, as `rae transform` does.

        Parameters
        ----------
        pixels : (..., 2)
            (col, row), from the outer corner of the template's first pixel.

        Returns
        -------
        (..., 3)
            x and y in the reference's CRS, or its (col, row) if it has none; and sigma in reference pixels.
        """
        points, registration = _as_points(pixels, "(col, row)"), self._registration
        return np.concatenate([registration.to_ground(points), registration.sigma(points)[..., None]], axis=-1)

    def inverse(self, xy: ArrayLike) -> np.ndarray:
        """Map the reference's coordinates to pixels of the template, as `rae transform --inverse` does.

        Parameters
        ----------
        xy : (..., 2)
            x and y in the reference's CRS, or its (col, row) if it has none.

        Returns
        -------
        (..., 3)
            (col, row) of the template, and sigma in reference pixels. NaN where the model cannot be inverted.
        """
        points, registration = _as_points(xy, "(x, y)"), self._registration
        with np.errstate(all="ignore"):  # a point may lie anywhere
            pixels = registration.from_ground(points)
        found = np.isfinite(pixels).all(axis=-1)
        sigma = np.where(found, registration.sigma(np.where(found[..., None], pixels, 0)), np.nan)
        return np.concatenate([pixels, sigma[..., None]], axis=-1)

    @naming_keywords()
    def check(self, points: ArrayLike | PathLike[str], *, points_sigma: float = 0.0) -> Check:
        """Measure the errors at independent check points, as `rae check` does.

        Parameters
        ----------
        points : path, DataFrame, or (n, 4)
            A table with the columns that `rae check` takes, or rows of (tmpl_col, tmpl_row, ref_col, ref_row).
        points_sigma
            The points' own error per axis, in reference pixels.
        """
        registration = self._registration
        table = read_check_points(location(points)) if isinstance(points, str | PathLike) else check_points_of(points)
        return check(registration, table, points_sigma)

    @naming_keywords()
    def warp(self, image: Any = None, *, resampling: str | None = None, heights: bool | None = None) -> Any:
        """Resample the template, or another image of its scene, onto the reference's grid.

        Parameters
        ----------
        image : array, DataArray, Dataset, open dataset or path; by default the template
            It is placed by its georeferencing. Without any, it must cover the template's frame, at any resolution.
        resampling
            auto, nearest, bilinear, cubic or cubic6, as the option of that name.
        heights
            Whether the image is a DEM, from which the result's vertical correction is removed. By default it is judged.

        Returns
        -------
        The same kind of array, lazy if that was; for a file, a NumPy array (rows, cols) or (bands, rows, cols).
        NaN marks no data, but integers that have a mask or a nodata value keep their type and use that.
        """
        from rae_tasks.outputs.arrays.warp import warp

        return warp(self, image, resampling, heights)

    def sigma_map(self, *, xarray: bool | None = None) -> Any:
        """Sigma (rows, cols) on the reference's grid, in its pixels; NaN where the template does not reach.

        It is a DataArray if `xarray` is true, or by default if one of the two images was.
        """
        from rae_tasks.outputs.arrays.maps import sigma_map

        return sigma_map(self, xarray)

    def displacement(self, *, xarray: bool | None = None) -> Any:
        """The motion of the ground (4, rows, cols) on the reference's grid. It needs ``model="field"``.

        The bands are those of displacement.tif: east, north and sigma in metres (without a CRS right, down and sigma
        in pixels), and 1 where the motion was measured or 0 where it is inferred. `xarray` is as for `sigma_map`.
        """
        from rae_tasks.outputs.arrays.maps import displacement

        return displacement(self, xarray)

    def tie_points(self) -> np.ndarray:
        """A structured array with a row for each match, which `pandas.DataFrame` takes as it is.

        Its columns are `x` and `y` in the reference's CRS, and the properties of tiepoints.geojson.
        """
        from rae_tasks.outputs.arrays.maps import tie_points

        return tie_points(self)

    def plot(self) -> "Figure":
        """A pyplot figure: the motion, the height difference or both images, and the map of sigma."""
        from rae_tasks.outputs.arrays.inputs import opened
        from rae_tasks.outputs.report.plot import plot

        with opened(self, "reference") as reference, opened(self, "template") as template:
            return plot(self, reference, template)

    def __repr__(self) -> str:
        if self.shift is None or self.sigma is None:
            return f"<Result refused: {textwrap.shorten(self.reason or '', _LONGEST_REASON)}>"
        notes = ["shift ({:+.3f}, {:+.3f}) px".format(*self.shift.pixels), f"sigma {self.sigma.mean:.3f} px"]
        if self.has_field:
            notes.append("with a field")
        if self.warnings:
            notes.append("1 warning" if len(self.warnings) == 1 else f"{len(self.warnings)} warnings")
        return f"<Result registered: {', '.join(notes)}>"

    def _repr_html_(self) -> str:
        from rae_tasks.outputs.report.html import render
        from rae_tasks.outputs.summary import summary_rows

        return render("notebook.html", result=self, summary=summary_rows(self))

    @cached_property
    def _held(self) -> Held:
        return Held()

    @cached_property
    def _registration(self) -> Registration:
        if self.geometry is None:
            raise RefusedError(f"{self.folder or 'This result'} holds a refusal: {self.reason}")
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
        raise InputError(
            f"{path}: this part of the result is missing or damaged. Delete it, and run `rae register` again."
        )


def _as_points(values: ArrayLike, form: str) -> np.ndarray:
    try:
        points = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"Points cannot be of type {type(values).__name__}. Give numbers, as {form}.") from None
    if points.shape[-1:] != (2,):
        raise InputError(f"Points have the shape {points.shape}. Give {form}, shaped (..., 2).")
    return points


def registration_of(result: Result) -> Registration:
    """Raises `RefusedError` for a refusal."""
    return result._registration


def held_by(result: Result) -> Held:
    return result._held


def holding(result: Result, held: Held, **changes: Any) -> Result:
    """A copy that keeps `held`, with `changes` to its fields. If it gives up its folder, it first loads its model."""
    copy = replace(result, **changes)
    vars(copy)["_held"] = held  # as a cached property does: it is no field, and so never reaches result.json
    if result.registered and not copy.folder:
        vars(copy)["_registration"] = result._registration
    return copy


def _oldest_format(result: Result) -> int:
    """An older reader would ignore a part of the correction, and so correct wrongly."""
    removed = result.vertical.removed if result.vertical else "off"
    if removed == "surface":
        return 3
    return 2 if result.has_field or removed != "off" else 1


def result_text(result: Result) -> str:
    result = replace(result, format_version=_oldest_format(result))
    names = [each.name for each in fields(result) if each.name != "folder"]
    entries = [f'  "{name}": {_entry(name, getattr(result, name))}' for name in names]
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _entry(name: str, value: Any) -> str:
    """Indented JSON. A list of numbers takes one line, and so does the geometry, which is for programs."""
    if name == "geometry":
        return to_json(value)
    text = msgspec.json.format(to_json(value)).replace("\n", "\n  ")
    return _LIST_OF_NUMBERS.sub(lambda found: "".join(found[0].split()).replace(",", ", "), text)


def read_result(folder: str | PathLike[str] | ObjectPath) -> Result:
    """The result in a folder that a registration wrote."""
    path = location(folder)
    path = path if path.name == RESULT else path / RESULT
    result = read_document(path, Result, FORMAT_VERSION, "rae register", "Run `rae register` again.")
    return replace(result, folder=str(path.parent))
