"""Cubes as xarray writes them: their time axis, their calendar, the order of their axes and their coordinates."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
from support import GRID, noise, read

from rae_core.errors import InputError
from rae_core.raster.read.source import read_header
from rae_core.raster.write.cubes import read_cube, write_time_step

VALUES = noise(0, 3, 40, 50)


def along(axis):
    return {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper(), "units": "metre"}


def cube(time="time", steps=(0, 31, 59), **attributes):
    """On `GRID`, with the GeoTransform attribute that rioxarray leaves."""
    mapping = {
        "crs_wkt": rasterio.CRS.from_user_input(GRID["crs"]).to_wkt(),
        "GeoTransform": " ".join(map(str, GRID["transform"].to_gdal())),
    }
    coordinates = {
        time: (time, np.array(steps, float), {"units": "days since 2021-01-01"} | attributes),
        "y": ("y", 5_399_985.0 - 30 * np.arange(40), along("y")),
        "x": ("x", 450_015.0 + 30 * np.arange(50), along("x")),
    }
    red = (time, "y", "x"), VALUES, {"grid_mapping": "spatial_ref"}
    return xarray.Dataset({"red": red, "spatial_ref": ((), 0, mapping)}, coordinates)


def stored(dataset):
    dataset.to_netcdf("cube.nc", engine="scipy")
    return str(Path("cube.nc").absolute())


def assert_step_lies_on_its_coordinates(dataset, step=1):
    write_time_step(Path("step.tif"), read_cube(stored(dataset), None), step)
    pixels, profile = read("step.tif")
    assert profile["crs"].to_epsg() == 32633
    rows, cols = np.indices(pixels.shape) + 0.5
    x, y = profile["transform"] * (cols, rows)
    expected = VALUES[step, ((5_400_000 - y) // 30).astype(int), ((x - 450_000) // 30).astype(int)]
    np.testing.assert_array_equal(pixels, expected)


@pytest.mark.parametrize(
    ("arguments", "dates"),
    [
        ({"time": "acquired"}, ["2021-01-01", "2021-02-01", "2021-03-01"]),
        ({"steps": (0, 0, 10)}, ["2021-01-01", "2021-01-01", "2021-01-11"]),
        ({"steps": (0, 30, 59), "calendar": "360_day"}, ["2021-01-01", "2021-02-01", "2021-02-28"]),
        ({"units": "days since 2020-01-01", "calendar": "noleap"}, ["2020-01-01", "2020-02-01", "2020-03-01"]),
        ({"steps": (0, 24, 48), "units": "hours since 2021-1-1 0:0:0"}, ["2021-01-01", "2021-01-02", "2021-01-03"]),
    ],
)
def test_time_is_known_by_its_units_in_any_calendar(arguments, dates):
    assert [date.isoformat()[:10] for date in read_cube(stored(cube(**arguments)), None).dates] == dates


def test_times_that_are_no_dates_are_named():
    with pytest.raises(InputError, match=r"cube\.nc.*calendar martian"):
        read_cube(stored(cube(calendar="martian")), None)


@pytest.mark.parametrize("order", list(itertools.permutations(("time", "y", "x"))), ids="-".join)
@pytest.mark.parametrize("rows", [1, -1], ids=["north-first", "south-first"])
def test_axes_may_come_in_any_order(order, rows):
    assert_step_lies_on_its_coordinates(cube().isel(y=slice(None, None, rows)).transpose(*order))


@pytest.mark.parametrize("rows", [slice(9, None), slice(30, 5, -1), slice(None, None, 3)], ids=str)
def test_coordinates_win_over_a_stale_geotransform(rows):
    cropped = cube().isel(y=rows, x=slice(7, None))
    assert_step_lies_on_its_coordinates(cropped)
    georeference = read_header([stored(cropped.isel(time=0))]).source.georeference
    assert georeference.transform[2] == 450_000 + 7 * 30
