"""A DataArray's header must be that of the file which it was read from."""

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray
from odc.geo.geobox import GeoBox
from odc.geo.xr import wrap_xr
from rasterio import Affine
from rasterio.control import GroundControlPoint
from support import noise, save

from rae_core.geometry.grid import lattice
from rae_core.raster.read.dating import date_of
from rae_core.raster.read.source import read_header
from rae_core.raster.write.arrays import write_array
from rae_tasks.outputs.arrays.labels import GridLabels
from rae_tasks.planning.labelled import image_of

PIXELS = noise(0, 40, 50)
GRIDS = {
    "north up": ("EPSG:32633", Affine(30, 0, 450_015, 0, -30, 5_400_000)),
    "south up": ("EPSG:32633", Affine(10, 0, 450_000, 0, 10, 5_400_000)),
    "degrees": ("EPSG:4326", Affine(1 / 3600, 0, 14.1, 0, -1 / 3600, 48.7)),
    "turned": ("EPSG:32633", Affine(28, 9, 450_000, 9, -28, 5_400_000)),
}


def source_of(array):
    write_array("saved.tif", image_of(array, "image"))
    return read_header(["saved.tif"]).source


def opened(path):
    with rioxarray.open_rasterio(path) as array:
        return array.load()


@pytest.mark.parametrize("library", ["rioxarray", "odc-geo"])
@pytest.mark.parametrize("grid", GRIDS)
def test_a_slice_keeps_its_place(library, grid):
    crs, transform = GRIDS[grid]
    if library == "rioxarray":
        array = opened(save("a.tif", PIXELS, {"driver": "GTiff", "crs": crs, "transform": transform}))[0]
    else:
        array = wrap_xr(PIXELS, GeoBox(PIXELS.shape, transform, crs))
    source = source_of(array[7:, 10::2])
    expected = transform @ Affine.translation(9.5, 7) @ Affine.scale(2, 1)
    assert (source.crs, source.georeference.transform) == (crs, pytest.approx(expected[:6], rel=1e-9, abs=1e-7))


@pytest.mark.parametrize("grid", GRIDS)
def test_our_own_labels_are_read_by_rioxarray(grid):
    crs, transform = GRIDS[grid]
    source = read_header([save("a.tif", PIXELS, {"driver": "GTiff", "crs": crs, "transform": transform})]).source
    array = GridLabels.of_georeference(source.georeference, crs).label(PIXELS, [], {}, "sigma", {})
    assert (array.rio.crs, array.rio.transform()[:6]) == (crs, pytest.approx(transform[:6]))


def test_control_points_come_along_and_follow_a_slice_by_its_coordinates():
    crs, transform = GRIDS["turned"]
    gcps = [GroundControlPoint(row, col, *(transform @ (col, row))) for col, row in lattice(PIXELS.shape, 3).tolist()]
    array = opened(save("a.tif", PIXELS, {"driver": "GTiff", "crs": crs, "gcps": gcps}))
    assert source_of(array).georeference.to_ground(np.zeros(2), crs) == pytest.approx(transform @ (0, 0))
    source = source_of(array.assign_coords(y=np.arange(40) + 0.5, x=np.arange(50) + 0.5)[:, 5:, 8:])  # as odc-geo's
    assert source.georeference.method == "gcps"
    assert source.georeference.to_ground(np.zeros(2), crs) == pytest.approx(transform @ (8, 5))


def test_coordinates_of_single_precision_named_as_in_cf_are_degrees():
    coords = {"lat": np.float32(48.7 - np.arange(40) / 100), "lon": np.float32(14.1 + np.arange(50) / 100)}
    source = source_of(xarray.DataArray(PIXELS, coords).T)
    assert (source.crs, source.shape) == ("EPSG:4326", PIXELS.shape)
    assert source.georeference.transform == pytest.approx((0.01, 0, 14.095, 0, -0.01, 48.705), abs=1e-5)


def test_nodata_date_names_and_scale_come_along():
    crs, transform = GRIDS["north up"]
    array = wrap_xr(
        np.int16(100 * PIXELS), GeoBox(PIXELS.shape, transform, crs), nodata=-99, time="2021-03-04T05:06:07"
    )
    source = source_of(array.rename("VV").assign_attrs(scale_factor=0.01))
    assert (date_of(source).isoformat(), source.kind) == ("2021-03-04T05:06:07", "sar")
    with rasterio.open("saved.tif") as file:
        assert (file.nodata, file.scales, file.dtypes) == (-99, (0.01,), ("int16",))
