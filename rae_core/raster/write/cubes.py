"""NetCDF and Zarr cubes with a time axis, and their time steps as GeoTIFFs."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from rasterio.io import DatasetReader
from rasterio.windows import Window as GdalWindow

from rae_core.errors import InputError
from rae_core.geometry.grid import Grid, Shape, Window, tiles
from rae_core.raster.bands.time_axis import band_axes, time_axis, to_dates
from rae_core.raster.georeference.coordinates import AS_STORED, Coordinate, coordinate, coordinates_of
from rae_core.raster.georeference.crs import LONLAT, UNKNOWN, name_of
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import Source, read_header
from rae_core.raster.stores.datasets import open_dataset, read_failure
from rae_core.raster.stores.gdal import GDAL_ERRORS, environment
from rae_core.raster.stores.names import label
from rae_core.raster.stores.subdatasets import choose_subdataset, subdatasets
from rae_core.raster.write.export import placement_like, placement_of
from rae_core.raster.write.geotiff import new_raster

_CUBE = re.compile(r"\.(nc4?|cdf|zarr)\b|^(netcdf|zarr):", re.IGNORECASE)


@dataclass(frozen=True)
class Reordering:
    """For an array that is not stored as (time, y, x): the places of those three among its `axes`, and its `grid`."""

    axes: tuple[int, int, int]
    grid: Grid


@dataclass(frozen=True)
class Cube:
    """The `variables` that share one grid and these `dates`, by name. `chosen` counts the one to match from 1."""

    variables: dict[str, Source]
    dates: list[datetime]
    chosen: int | None
    reordering: Reordering | None = None


@dataclass(frozen=True)
class _Series:
    """What the variables of one cube have in common."""

    shape: Shape
    transform: tuple[float, ...]
    dates: list[datetime]
    reordering: Reordering | None
    has_other_axis: bool = False


def read_cube(name: str, wanted: str | None) -> Cube | None:
    """From its headers; None for a raster without several times. `wanted` names a variable."""
    if not _CUBE.search(name):
        return None
    with open_dataset([name]) as container:
        names = subdatasets(container) or {container.tags(1).get("NETCDF_VARNAME", label(name)): name}
        chooses = wanted and name not in names.values()
        asked = choose_subdataset(container, wanted, None, "--template-subdataset")[0] if chooses else None
    series = _series_in(names, name)
    if not series or (asked and asked not in series):
        return None
    main = series[asked or next(iter(series))]
    if main.has_other_axis:
        raise InputError(f"{name}: it has another axis beside time, y and x. Make each step of that axis a variable.")
    alike = {short: full for short, full in names.items() if series.get(full) == main}
    variables = {
        short: read_header([full], band=1, georeferencing="none" if main.reordering else "auto").source
        for short, full in alike.items()
    }
    return Cube(variables, main.dates, list(alike.values()).index(asked) + 1 if asked else None, main.reordering)


def _series_in(names: dict[str, str], cube: str) -> dict[str, _Series]:
    """The variables that have several times, by GDAL's names for them."""
    found, unread = {}, ""
    for full in names.values():
        with contextlib.ExitStack() as stack:
            try:
                dataset = stack.enter_context(open_dataset([full]))
            except InputError as error:  # GDAL lists coordinates too, and some do not open
                unread = str(error)
                continue
            if (series := _series(dataset, cube)) and len(series.dates) > 1:
                found[full] = series
    if not found and "codec" in unread:
        raise InputError(
            f"{cube}: this GDAL cannot decode it. Upgrade rasterio, or write it with to_zarr(..., zarr_format=2)."
        )
    return found


def _series(dataset: DatasetReader, cube: str) -> _Series | None:
    if not band_axes(dataset):
        return None
    axis = time_axis(dataset)
    # The Zarr driver puts x and y last by itself, if it finds the time axis.
    stored = [] if axis and dataset.driver == "Zarr" else coordinates_of(dataset)
    roles = [each and each.role for each in stored]
    if len(roles) == 3 and set(roles) == {"time", "y", "x"} and roles != ["time", "y", "x"]:
        axes = roles.index("time"), roles.index("y"), roles.index("x")
        time, y, x = filter(None, (stored[place] for place in axes))
        grid = _grid(dataset, x, y, cube)
        return _Series(grid.shape, grid.transform, _dates(time, cube), Reordering(axes, grid))
    times = coordinate(dataset, axis) if axis else None
    if times is None:
        return None
    other_axis = len(times.values) != dataset.count
    return _Series(dataset.shape, dataset.transform[:6], _dates(times, cube), None, other_axis)


def _dates(time: Coordinate, cube: str) -> list[datetime]:
    return to_dates(time.values.tolist(), time.attributes["units"], time.attributes.get("calendar"), cube)


def _grid(dataset: DatasetReader, x: Coordinate, y: Coordinate, cube: str) -> Grid:
    """With the rows and columns in their stored order."""
    in_degrees = x.attributes.get("units", "").startswith("degree")
    crs = name_of(dataset.crs) or (LONLAT if in_degrees else UNKNOWN)
    across, down = x.axis(name_of(dataset.crs)), y.axis(name_of(dataset.crs))
    if across is None or down is None:
        raise InputError(f"{cube}: its {x.name} and {y.name} have uneven steps. Transpose it to (time, y, x).")
    return Grid(crs, (across.step, 0.0, across.edge, 0.0, down.step, down.edge), (len(y.values), len(x.values)))


def write_time_step(path: Path, cube: Cube, step: int) -> None:
    """Step `step`, from 0, with a band for each variable. The same pixels always give the same bytes."""
    first, reordering = next(iter(cube.variables.values())), cube.reordering
    placement = placement_of(reordering.grid) if reordering else placement_like(first)
    with contextlib.ExitStack() as stack:
        stack.enter_context(environment(**(AS_STORED if reordering else {})))
        datasets = [stack.enter_context(open_dataset(each.names)) for each in cube.variables.values()]
        alike = len({(dataset.dtypes[0], str(dataset.nodata)) for dataset in datasets}) == 1
        dtype, nodata = (datasets[0].dtypes[0], datasets[0].nodata) if alike else ("float32", np.nan)
        profile = {"count": len(datasets), "dtype": dtype, "nodata": nodata, "tiled": True}
        out = stack.enter_context(new_raster(path, **placement, **profile, interleave="band"))
        out.descriptions = tuple(cube.variables)
        out.units, out.scales, out.offsets = (
            [getattr(dataset, fact)[0] for dataset in datasets] for fact in ("units", "scales", "offsets")
        )
        out.update_tags(ACQUISITION_DATETIME=cube.dates[step].isoformat())
        for number, dataset in enumerate(datasets, 1):
            if reordering:
                parts = _reordered(dataset, step, reordering, first.name, as_floats=not alike)
            else:
                band = Band(dataset, step + 1, first.name)
                parts = (
                    (each, band.raw(each)[0] if alike else band.read(each)) for each in tiles(first.shape, (2048, 2048))
                )
            for window, values in parts:
                out.write(values, number, window=GdalWindow.from_slices(*window))


def time_of_step(path: str) -> str | None:
    """In ISO 8601, of a file that `write_time_step` wrote; None if it is damaged."""
    with contextlib.suppress(InputError), open_dataset([path]) as file:
        return file.tags().get("ACQUISITION_DATETIME")
    return None


def _reordered(
    dataset: DatasetReader, step: int, reordering: Reordering, name: str, as_floats: bool
) -> Iterator[tuple[Window, np.ndarray]]:
    """One time step in windows of (rows, cols). To GDAL the array's three axes are bands, rows and columns."""
    for window in tiles(reordering.grid.shape, (2048, 2048)):
        wanted = dict(zip(reordering.axes, (slice(step, step + 1), *window), strict=True))
        bands = list(range(wanted[0].start + 1, wanted[0].stop + 1))
        try:
            block = dataset.read(bands, window=GdalWindow.from_slices(wanted[1], wanted[2]))
        except GDAL_ERRORS as error:
            raise read_failure(name, error) from None
        values = block.transpose(reordering.axes)[0]
        yield window, np.where(values == dataset.nodata, np.nan, values).astype(np.float32) if as_floats else values
