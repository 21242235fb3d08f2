"""NetCDF and Zarr cubes with a time axis, and their time steps as GeoTIFFs."""

import contextlib
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import rasterio
from rasterio.io import DatasetReader
from rasterio.windows import Window as GdalWindow

from rae_core.errors import InputError
from rae_core.geometry.grid import tiles
from rae_core.raster.datasets import open_dataset
from rae_core.raster.export import placement_like
from rae_core.raster.gdal import environment
from rae_core.raster.read import Band
from rae_core.raster.source import Source, read_header
from rae_core.raster.subdatasets import choose_subdataset, subdatasets
from rae_core.util.names import label

_SINCE = re.compile(
    r"\s*(?P<unit>[a-z]+?)s? since (\d{1,4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?):(\d\d?)(?::(\d\d?))?)?", re.IGNORECASE
)
_SECONDS = {
    "day": 86400,
    "hour": 3600,
    "minute": 60,
    "second": 1,
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}
_CUBE = re.compile(r"\.(nc4?|cdf|zarr)\b|^(netcdf|zarr):", re.IGNORECASE)


@dataclass(frozen=True)
class Cube:
    """The `variables` that share one grid and these `dates`, by name. `chosen` counts the one to match from 1."""

    variables: dict[str, Source]
    dates: list[datetime]
    chosen: int | None


def read_cube(name: str, wanted: str | None) -> Cube | None:
    """From its headers; None for a raster without several times. `wanted` names a variable."""
    if not _CUBE.search(name):
        return None
    with open_dataset([name]) as container:
        names = subdatasets(container) or {container.tags(1).get("NETCDF_VARNAME", label(name)): name}
        asked = (
            choose_subdataset(container, wanted, None, "--template-subdataset")[0]
            if wanted and name not in names.values()
            else None
        )
    series, unread = {}, None
    for short, full in names.items():
        try:
            with open_dataset([full]) as dataset:
                if len(dates := _dates(dataset)) > 1:
                    series[short] = (full, dataset.shape, dataset.transform, dates)
        except InputError as error:  # GDAL lists coordinates too, and some do not open
            unread = error
    if not series and unread and "codec" in str(unread):
        raise InputError(
            f"{name}: this GDAL cannot decode it. Write it as Zarr version 2: to_zarr(..., zarr_format=2)."
        )
    if not series or (asked and asked not in [each[0] for each in series.values()]):
        return None
    main = next(each for each in series.values() if asked in (None, each[0]))
    if len(set(main[3])) == 1 or main[3].count(main[3][0]) * len(set(main[3])) == len(main[3]) > len(set(main[3])):
        raise InputError(f"{name}: it has another axis beside time, y and x. Make each step of that axis a variable.")
    alike = {short: each[0] for short, each in series.items() if each[1:] == main[1:]}
    chosen = list(alike.values()).index(asked) + 1 if asked else None
    return Cube({short: read_header([full], band=1).source for short, full in alike.items()}, main[3], chosen)


def _dates(dataset: DatasetReader) -> list[datetime]:
    """Of each band, by CF's "UNIT since DATE", in either driver's tags."""
    if not dataset.count:
        return []
    first, own = dataset.tags(1), dataset.tags()
    axes = {
        key: own.get(f"{key.removeprefix('NETCDF_DIM_')}#units", "") for key in first if key.startswith("NETCDF_DIM_")
    }
    axes |= {
        key: first.get(key.removesuffix("VALUE") + "UNIT", "") for key in first if re.fullmatch(r"DIM_.*_VALUE", key)
    }
    for key, units in axes.items():
        if (since := _SINCE.match(units)) and (seconds := _SECONDS.get(since["unit"].lower())):
            year, month, day, hour, minute, second = (int(part or 0) for part in since.groups()[1:])
            start = datetime(year, month, day, hour, minute, second)
            return [start + timedelta(seconds=round(seconds * float(dataset.tags(n)[key]))) for n in dataset.indexes]
    return []


def write_time_step(path: Path, cube: Cube, step: int) -> None:
    """Step `step`, from 0, with a band for each variable. The same pixels always give the same bytes."""
    first = next(iter(cube.variables.values()))
    with contextlib.ExitStack() as stack:
        datasets = [stack.enter_context(open_dataset(each.names)) for each in cube.variables.values()]
        bands = [Band(dataset, step + 1, first.name) for dataset in datasets]
        alike = len({(dataset.dtypes[step], str(dataset.nodata)) for dataset in datasets}) == 1
        dtype, nodata = (datasets[0].dtypes[step], datasets[0].nodata) if alike else ("float32", np.nan)
        profile = {"count": len(bands), "dtype": dtype, "nodata": nodata, "tiled": True, "bigtiff": "if_safer"}
        stack.enter_context(environment())
        out = stack.enter_context(
            rasterio.open(path, "w", "GTiff", **placement_like(first), **profile, interleave="band")
        )
        out.descriptions = tuple(cube.variables)
        out.units, out.scales, out.offsets = (
            [getattr(dataset, fact)[step] for dataset in datasets] for fact in ("units", "scales", "offsets")
        )
        out.update_tags(ACQUISITION_DATETIME=cube.dates[step].isoformat())
        for number, band in enumerate(bands, 1):
            for window in tiles(first.shape, (2048, 2048)):
                values = band.raw(window)[0] if alike else band.read(window)
                out.write(values, number, window=GdalWindow.from_slices(*window))
