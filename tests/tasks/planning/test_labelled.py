"""A DataArray's header must be that of the file which it was read from."""

import types

import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray
from odc.geo.geobox import GeoBox
from odc.geo.xr import wrap_xr
from rasterio import Affine
from rasterio.control import GroundControlPoint
from scipy.io import netcdf_file
from support import noise, save

from rae_core.errors import InputError
from rae_core.geometry.grid import lattice
from rae_core.raster.georeference.georeference import Georeference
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


def on_axes(x, y, mapping, units=None):
    about = {"units": units} if units else {}
    coords = {"x": ("x", x, about), "y": ("y", y, about), "crs": ((), 0, mapping)}
    return xarray.DataArray(noise(0, len(y), len(x)), coords, ("y", "x"))


def as_netcdf(array):
    with netcdf_file("a.nc", "w") as file:
        for axis in "yx":
            file.createDimension(axis, array.sizes[axis])
            variable = file.createVariable(axis, array[axis].dtype, (axis,))
            variable[:], variable.standard_name = array[axis].values, f"projection_{axis}_coordinate"
            variable.units = array[axis].attrs.get("units", "m")
        file.createVariable("crs", "i", ()).crs_wkt = array.crs.attrs["crs_wkt"]
        image = file.createVariable("image", "f", ("y", "x"))
        image[:], image.grid_mapping = array.values, "crs"
    return read_header(["a.nc"]).source


def place_of_first_pixel(source, array, crs):
    """GDAL may turn a netCDF image over, so the pixel is found by its value."""
    with rasterio.open(source.names[0]) as file:
        (pixel,) = np.argwhere(file.read(1) == array.values[0, 0])
    return source.georeference.to_ground(pixel[::-1] + 0.5, crs)


UTM = {"crs_wkt": pyproj.CRS("EPSG:32633").to_wkt("WKT1_GDAL")}


@pytest.mark.parametrize("read", [source_of, as_netcdf])
@pytest.mark.parametrize("northwards", [1, -1])
def test_kilometres_and_single_precision_place_pixels_where_they_are(read, northwards):
    steps = np.arange(200)
    array = on_axes(450 + 0.5 * steps, 5400 + 0.5 * northwards * steps, UTM, "km")
    assert place_of_first_pixel(read(array), array, "EPSG:32633") == pytest.approx((450e3, 5400e3), abs=1)
    array = on_axes(np.float32(450_000.15 + 0.3 * steps), np.float32(5_400_000.23 + 0.3 * northwards * steps), UTM)
    found = place_of_first_pixel(read(array), array, "EPSG:32633")
    assert found == pytest.approx((450_000.15, 5_400_000.23), abs=0.04)  # the first value alone is 0.23 m off


def test_single_precision_that_cannot_place_the_pixels_is_said():
    array = on_axes(np.float32(450_000 + np.arange(50)), np.float32(5_400_000.2 - np.arange(40)), UTM)
    assert ["single precision" in each.evidence for each in source_of(array).assumptions if each.doubtful] == [True]


@pytest.mark.parametrize(
    ("crs", "start", "step"),
    [("EPSG:5070", 1e6, 30), ("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18", 2, 0.01)],
)
def test_a_grid_mapping_needs_no_wkt(crs, start, step):
    mapping = {key: value for key, value in pyproj.CRS(crs).to_cf().items() if key != "crs_wkt"}
    array = on_axes(start + step * np.arange(50), start - step * np.arange(40), mapping)
    truth = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(start, start)
    assert place_of_first_pixel(source_of(array), array, "EPSG:4326") == pytest.approx(truth, abs=5e-5)


def test_longitudes_and_latitudes_of_a_swath_win_over_axes_that_count_pixels():
    rows, cols = np.indices(PIXELS.shape)
    lon, lat = 14 + cols / 100 + rows / 400, 48 - rows / 100 + (cols / 400) ** 2
    variables = {
        "radiance": (("y", "x"), PIXELS),
        "nav_lon": (("y", "x"), lon, {"units": "degrees_east"}),
        "nav_lat": (("y", "x"), lat, {"units": "degrees_north"}),
    }
    swath = xarray.Dataset(variables, {"y": np.arange(40), "x": np.arange(50)})
    assert len(image_of(swath, "image").pixels) == 1
    found = source_of(swath).georeference.to_ground(np.array([30.5, 7.5]), "EPSG:4326")
    assert found == pytest.approx((lon[7, 30], lat[7, 30]), abs=1e-4)


@pytest.mark.parametrize("label", [0, 0.5], ids=["corners", "centres"])
def test_stackstacs_labels_keep_their_meaning_when_the_array_is_changed(label):
    crs, grid = GRIDS["north up"]
    coords = {"x": grid.c + 30 * (np.arange(50) + label), "y": grid.f - 30 * (np.arange(40) + label), "epsg": 32633}
    attrs = {"spec": types.SimpleNamespace(transform=grid), "crs": crs, "transform": grid}
    array = xarray.DataArray(PIXELS, coords, ("y", "x"), attrs=attrs)
    forms = [
        (array.rio.isel_window(rasterio.windows.Window(4, 6, 30, 30)), Affine.translation(4, 6)),
        (array.coarsen(x=2, y=2).mean(), Affine.scale(2)),
        (array[::3, ::3], Affine.translation(-1, -1) @ Affine.scale(3)),
        (array[::-1], Affine.translation(0, 40) @ Affine.scale(1, -1)),
    ]
    for changed, pixels in forms:
        assert source_of(changed).georeference.transform == pytest.approx((grid @ pixels)[:6], abs=1e-6)


@pytest.mark.parametrize("value", ["log10", "0.5", "caf\udce9\0", [1, [2]], {"a": 1}, np.arange(6.0), None, 10**400])
def test_any_attribute_may_hold_anything(value):
    array = on_axes(450_000 + 30.0 * np.arange(50), 5_400_000 - 30.0 * np.arange(40), UTM)
    for key in ("transform", "GeoTransform", "grid_mapping", "nodata", "long_name", "units", "axis", "spec", "history"):
        odd = array.assign_attrs({key: value}).assign_coords(crs=((), 0, UTM | {key: value}))
        assert source_of(odd).georeference.pixel_size() == pytest.approx(30, rel=0.01), key
    if value is not None and not isinstance(value, np.ndarray) and value != "0.5":
        with pytest.raises(InputError, match="scale or the offset"):
            source_of(array.assign_attrs(scale_factor=value, add_offset="none"))


def test_our_labels_survive_netcdf_and_geotiff_and_are_read_by_odc_geo():
    crs, transform = GRIDS["north up"]
    plain = Georeference("geotransform", crs, PIXELS.shape, transform[:6])
    array = GridLabels.of_georeference(plain, crs).label(PIXELS, [], {}, "sigma", {})
    assert array.odc.geobox == GeoBox(PIXELS.shape, transform, crs)
    array.to_netcdf("a.nc", engine="scipy")
    assert read_header(["a.nc"]).source.georeference.transform == pytest.approx(transform[:6])

    pixels = lattice(PIXELS.shape, 6)
    bent = Georeference.from_points(
        "gcps", pixels, plain.to_ground(pixels + (pixels / 30) ** 2, crs), crs, PIXELS.shape
    )
    array = GridLabels.of_georeference(bent, crs).label(PIXELS, [], {}, "sigma", {})
    array.to_netcdf("b.nc", engine="scipy")
    array.rio.to_raster("b.tif")
    found = read_header(["b.tif"]).source.georeference
    np.testing.assert_allclose(found.to_ground(pixels, crs), bent.to_ground(pixels, crs), atol=0.01)
    assert len(array.odc.geobox.gcps()) == 121
