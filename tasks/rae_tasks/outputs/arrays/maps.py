"""Sigma, the displacement and the tie points of a result, as arrays."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.products.maps import Tiles, displacement_tiles, sigma_tiles
from rae_core.products.motion_axes import Axes, axis_names
from rae_core.products.registration import Registration
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import root_cause
from rae_core.raster.stores.gdal import GDAL_ERRORS
from rae_core.raster.stores.names import location
from rae_core.raster.write.arrays import read_bands
from rae_tasks.outputs.arrays.labels import GridLabels
from rae_tasks.outputs.folder import DISPLACEMENT, POINT_DIFFERENCES, TIE_POINTS
from rae_tasks.outputs.held import held_by, registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.planning.labelled import is_labelled
from rae_tasks.planning.options import canonical

_MOTION_BANDS = 4


def sigma_map(result: ResultRecord, xarray: bool | None) -> Any:
    registration = registration_of(result)
    reference = _reference(registration)
    (sigma,) = _assembled(sigma_tiles(registration, reference), 1, reference)
    if not _wants_labels(result, xarray):
        return sigma
    attributes = {"long_name": "sigma", "units": "reference pixels"}
    return GridLabels.of_reference(result).label(sigma, [], {}, "sigma", attributes)


def displacement(result: ResultRecord, xarray: bool | None, axes: Axes | None) -> Any:
    axes = canonical("axes", axes) or result.axes
    registration = registration_of(result)
    if not result.has_field:
        raise InputError(
            'This result has no displacement, since a polynomial measures no motion. Register with model="field". '
            "For the correction itself, see `shift` and `transform`."
        )
    content = _export(result, DISPLACEMENT)  # it knows of the masks
    with _parsing(result, DISPLACEMENT):
        bands = read_bands(content) if content else np.empty(0)
    reference = _reference(registration)
    is_whole = bands.shape == (_MOTION_BANDS, *reference.shape)  # the file may be cropped, or lack `measured`
    if not is_whole or axes != result.axes:
        masked = np.isnan(bands[0]) if is_whole else False
        bands = _assembled(displacement_tiles(registration, reference, axes=axes), _MOTION_BANDS, reference)
        bands = np.where(masked, np.float32(np.nan), bands)
    if not _wants_labels(result, xarray):
        return bands
    on_a_map = registration.geometry.reference.metres()
    names = [*axis_names(registration.geometry, axes), "sigma", "measured"]
    attributes = {"units": "m" if on_a_map else "reference pixels"}
    return GridLabels.of_reference(result).label(bands, ["band"], {"band": names}, "displacement", attributes)


def tie_points(result: ResultRecord) -> np.ndarray:
    if result.against_points:
        return point_differences(result)
    registration, content = registration_of(result), _export(result, TIE_POINTS)
    if content is None:
        raise InputError(
            f"This result has no {TIE_POINTS}. Register the pair without no_export; a scene of a stack has none."
        )
    with _parsing(result, TIE_POINTS):
        rows = [feature["properties"] for feature in json.loads(content)["features"]]
        columns = {name: np.array([row[name] for row in rows], bool if name == "inlier" else float) for name in rows[0]}
        pixels = np.column_stack([columns["reference_col"], columns["reference_row"]])
    x, y = registration.ground_of(registration.geometry.reference.to_working(pixels, registration.dem)).T
    return structured({"x": x, "y": y} | columns)


def point_differences(result: ResultRecord) -> np.ndarray:
    """Of a result whose reference is points."""
    if (content := _export(result, POINT_DIFFERENCES)) is None:
        raise InputError(f"This result has no {POINT_DIFFERENCES}. Register the DEM without no_export.")
    with _parsing(result, POINT_DIFFERENCES):
        names, *rows = content.decode().splitlines()
        return structured(dict(zip(names.split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True)))


def structured(columns: dict[str, np.ndarray]) -> np.ndarray:
    """A structured array of columns (n,), which `pandas.DataFrame` takes as it is."""
    table = np.empty(len(next(iter(columns.values()))), [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        table[name] = values
    return table


def _export(result: ResultRecord, name: str) -> bytes | None:
    """The content of one of the result's files; None if it never had that one."""
    if name not in result.files:
        return held_by(result).files.get(name)
    path = location(result.folder) / name
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Register the pair again.") from None
    if not content:
        raise InputError(f"{path}: the file is empty. Register the pair again.")
    return content


@contextlib.contextmanager
def _parsing(result: ResultRecord, name: str) -> Iterator[None]:
    try:
        yield
    except (*GDAL_ERRORS, ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"{location(result.folder) / name}: it is damaged ({root_cause(error)}). Delete it, and register the pair "
            "again."
        ) from None


def _reference(registration: Registration) -> Source:
    """A stand-in for the reference file, which gives a map its grid."""
    geometry = registration.geometry
    return Source((), 1, (), "", geometry.crs, geometry.reference.georeference)


def _assembled(tiles: Tiles, bands: int, reference: Source) -> np.ndarray:
    """(bands, rows, cols) from all tiles."""
    values = np.empty((bands, *reference.shape), np.float32)
    for window, layers in tiles:
        values[:, *window] = layers
    return values


def _wants_labels(result: ResultRecord, xarray: bool | None) -> bool:
    return any(map(is_labelled, held_by(result).images.values())) if xarray is None else xarray
