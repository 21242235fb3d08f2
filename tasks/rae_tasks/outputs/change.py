"""`Result.change`: a table of the change of height within polygons."""

import contextlib
from collections.abc import Iterator
from dataclasses import astuple, fields, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import Window, moved
from rae_core.products.change import Change, change_within
from rae_core.products.difference import DifferenceMap, ReadDifference, open_difference
from rae_core.products.heights import PlacedDem
from rae_core.products.velocity import DAYS_PER_YEAR
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.masks.copies import find_copies_between
from rae_core.raster.masks.exclusion import Mask
from rae_core.raster.read.heights import open_heights
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import absolute, location
from rae_core.raster.vectors.outlines import outlines_of, read_outlines
from rae_core.stages.vertical.differences import Dem
from rae_core.stages.vertical.record import Vertical
from rae_tasks.outputs import folder
from rae_tasks.outputs.arrays.inputs import opened
from rae_tasks.outputs.arrays.maps import structured
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.planning.memory_inputs import is_name

_RATES = {"rate": "mean", "rate_sigma": "sigma", "volume_rate": "volume", "volume_rate_sigma": "volume_sigma"}


def change_table(result: ResultRecord, polygons: Any, name: str | None) -> np.ndarray:
    """A structured array with a row for each polygon."""
    registration, vertical = registration_of(result), _vertical(result)
    if not registration.geometry.reference.metres():
        raise InputError(f"{_label(result)}: its DEMs have no CRS, so their areas are unknown. Georeference them.")
    grid = registration.geometry.reference.georeference
    outlines = read_outlines(absolute(polygons), grid, name) if is_name(polygons) else outlines_of(polygons, grid, name)
    with _reading(result, vertical) as read:
        differences = DifferenceMap(read, registration, vertical)
        changes = np.array([astuple(change_within(each.polygons, differences)) for each in outlines])
    columns = {"name": np.array([each.name for each in outlines])}
    columns |= {each.name: values for each, values in zip(fields(Change), changes.T, strict=True)}
    if years := _years(vertical):
        columns["years"] = np.full(len(changes), years)
        for rate, of in _RATES.items():
            columns[rate] = columns[of] / (abs(years) if of.endswith("sigma") else years)
    return structured(columns)


def _label(result: ResultRecord) -> str:
    return result.folder or "This result"


def _vertical(result: ResultRecord) -> Vertical:
    if result.against_points:
        raise InputError(
            f"{_label(result)}: its reference is points, which cover no area. Its {folder.POINT_DIFFERENCES} has the "
            "difference at each."
        )
    if result.vertical is None:
        raise InputError(
            f"{_label(result)}: it compares no heights. Register two DEMs; if these are, add --reference-kind dem and "
            "--template-kind dem."
        )
    if result.vertical.scatter is None:
        raise InputError(f"{_label(result)}: an earlier release made it, without a sigma for heights. Register again.")
    return result.vertical


def _years(vertical: Vertical) -> float:
    """From the reference to the template; zero without dates."""
    if vertical.dates is None:
        return 0.0
    first, second = map(datetime.fromisoformat, vertical.dates)
    return (second - first) / timedelta(days=DAYS_PER_YEAR)


@contextlib.contextmanager
def _reading(result: ResultRecord, vertical: Vertical) -> Iterator[ReadDifference]:
    """From the result's own rasters, so that its inputs may be gone; without those, from the two DEMs."""
    if {folder.DIFFERENCE, folder.REGISTERED} <= result.files.keys():
        with _from_exports(result) as read:
            yield read
        return
    with opened(result, "reference") as reference, opened(result, "template") as template:
        if vertical.against or not (reference and template):
            raise InputError(
                f"{_label(result)}: it has no {folder.DIFFERENCE}, and the DEMs that it compared are not at hand. "
                "Register them again with --vertical offset."
            )
        dems = [PlacedDem(reference), PlacedDem(template, None, registration_of(result), vertical.plane)]
        if vertical.copied:
            copies = find_copies_between(reference, template, resampled=True)[0]
            mask = Mask((), copies.image.georeference, copies)
            dems = [replace(dem, mask=mask) if dem.source is copies.image else dem for dem in dems]
        with open_difference(*dems) as read:
            yield read


@contextlib.contextmanager
def _from_exports(result: ResultRecord) -> Iterator[ReadDifference]:
    """Either raster may cover a part of the reference's grid, and the corrected DEM may have pixels of its own."""
    grid = registration_of(result).geometry.reference.georeference
    difference, corrected = (
        read_header([str(location(result.folder) / name)]).source for name in (folder.DIFFERENCE, folder.REGISTERED)
    )
    corrected = replace(corrected, band=result.inputs["template"].band)

    def to_file(other: Georeference, pixels: np.ndarray) -> np.ndarray:
        return other.to_pixels(grid.to_ground(pixels, grid.crs), grid.crs)

    col, row = np.rint(to_file(difference.georeference, np.zeros(2))).astype(int).tolist()
    with open_dataset(difference.names) as dataset, open_heights(corrected) as heights:
        differences = Dem(difference.shape, Band(dataset, 1, difference.name).read)

        def read(window: Window) -> tuple[np.ndarray, np.ndarray]:
            values = differences.padded(moved(window, col, row))
            above = Dem(corrected.shape, heights).resampled(
                lambda pixels: to_file(corrected.georeference, pixels), window
            )
            return values, above - np.nan_to_num(values)

        yield read
