"""Georeferencing that is not a geotransform in a CRS of the Earth is used, and reaches the outputs."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio import Affine
from rasterio.warp import transform
from scipy.io import netcdf_file
from support import GRID, SHAPE, noise, read, save

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice, mesh
from rae_core.raster.read.source import read_header
from rae_tasks import InputError, apply, register

POINTS = lattice(SHAPE, 4) * 0.8 + 30
CENTRES = mesh(np.arange(SHAPE[1]), np.arange(SHAPE[0])) + 0.5
FEET = 'LOCAL_CS["site",UNIT["foot",0.3048]]'


def relabelled(easy, crs, size, corner, template_crs="same"):
    """The pair on another grid, with the template cut so that its own geotransform matters."""
    grid = (size, 0, corner[0], 0, -size, corner[1])
    (first, profile), (second, _) = read(easy[1]), read(easy[2])
    cut = Affine(*affine.compose(grid, affine.translation(40, 30)))
    reference = save("a.tif", first, profile, crs=crs, transform=Affine(*grid))
    template = save(
        "b.tif", second[30:, 40:], profile, crs=crs if template_crs == "same" else template_crs, transform=cut
    )
    return reference, template, grid


@pytest.mark.parametrize(
    ("crs", "size", "corner", "metres"),
    [
        (None, 0.05, (1000, 2000), None),
        (FEET, 0.5, (1000, 2000), 0.1524),
        ("+proj=eqc +R=3396190", 6, (4e5, 1e3), 6),
        ("+proj=longlat +R=1737400", 0.001, (179.8, 0.2), 30.323),
        ("EPSG:4326", 0.00027, (179.95, 0.04), 30),
    ],
)
def test_any_system_places_a_pair_and_is_kept(easy, registered, crs, size, corner, metres):
    reference, template, grid = relabelled(easy, crs, size, corner)
    result = register(reference, template, "out")
    col, row = result.shift.pixels
    assert (col, row) == pytest.approx(registered.shift.pixels, abs=0.3)
    assert result.shift.grid == pytest.approx((col * size, -row * size), rel=1e-3)
    assert result.shift.metres == (metres and pytest.approx((col * metres, -row * metres), rel=0.01))
    truth = affine.apply(grid, easy[0].reference.pixels(easy[0].template.ground(POINTS + np.array([40, 30]))))
    np.testing.assert_allclose(result.transform(POINTS)[:, :2], truth, rtol=0, atol=0.15 * size)

    (applied,) = apply(result, [template], "applied")
    with rasterio.open(reference) as expected, rasterio.open("out/gcps.vrt") as controlled:
        assert controlled.gcps[1] == expected.crs or not (controlled.gcps[1] or crs)
        for path in ("out/registered.tif", "out/accuracy.tif"):
            assert (read(path)[1]["crs"], read(path)[1]["transform"]) == (expected.crs, expected.transform)
        assert (read(applied)[1]["crs"], read(applied)[1]["transform"].a) == (expected.crs, pytest.approx(size))
    points = json.loads(Path("out/tiepoints.geojson").read_text())
    x = np.array([feature["geometry"]["coordinates"][0] for feature in points["features"]])
    assert ("crs" in points) == (crs not in (None, "EPSG:4326"))
    if corner[0] < 180:
        assert -180 <= x.min() < -179.5 < 179.5 < x.max() <= 180


def test_a_geotransform_without_a_crs_takes_the_other_images(easy, registered):
    paths = relabelled(easy, GRID["crs"], 30, (450_000, 5_400_000), template_crs=None)[:2]
    for order, sign in ((paths, 1), (paths[::-1], -1)):
        result = register(*order, "out", no_export=True)
        assert np.multiply(result.shift.pixels, sign) == pytest.approx(registered.shift.pixels, abs=0.4)
        assert "b.tif: it names no CRS" in result.warnings[0]


def test_two_bodies_are_told_apart(easy):
    with pytest.raises(InputError, match="different bodies"):
        register(*relabelled(easy, "+proj=eqc +R=3396190", 30, (0, 0), template_crs="EPSG:4087")[:2], "out")


def test_metres_are_true_east_and_north_and_the_grid_shift_corrects_the_geotransform(easy):
    reference, template, _ = relabelled(easy, "EPSG:3413", 30, (1.5e6, 0))  # north is along −x here
    result = register(reference, template, "out", no_export=True)
    (x, y), (east, north) = result.shift.grid, result.shift.metres
    assert (east, north) == pytest.approx((y, -x), rel=0.03)
    pixels, profile = read(template)
    save(
        "c.tif", pixels, profile, transform=Affine(*affine.compose(affine.translation(x, y), profile["transform"][:6]))
    )
    assert register(reference, "c.tif", "again", no_export=True).shift.pixels == pytest.approx((0, 0), abs=0.1)


def cf_file(pixels, lon, lat):
    """With coordinates of one or two dimensions, and no grid mapping."""
    axes = ("lat", "lon") if lon.ndim == 1 else ("y", "x")
    with netcdf_file("cf.nc", "w") as file:
        for axis, side in zip(axes, pixels.shape, strict=True):
            file.createDimension(axis, side)
        for name, values, unit in (("lon", lon, "degrees_east"), ("lat", lat, "degrees_north")):
            variable = file.createVariable(name, "d", (name,) if lon.ndim == 1 else axes)
            variable[:], variable.units = values, unit
        variable = file.createVariable("band", "f", axes)
        variable[:] = pixels
        if lon.ndim == 2:
            variable.coordinates = "lon lat"
    return "cf.nc"


@pytest.mark.parametrize("northwards", [1, -1])
@pytest.mark.parametrize("form", ["even", "uneven lon", "uneven lat", "wavy swath across 180"])
def test_cf_coordinates_place_each_pixel(form, northwards):
    steps = np.arange(300.0)
    lon = 10 + 0.01 * (steps + 1e-4 * steps**2 * (form == "uneven lon"))
    lat = 40 + northwards * 0.01 * (steps + 1e-4 * steps**2 * (form == "uneven lat"))
    lons, lats = np.meshgrid(lon, lat)
    if "swath" in form:
        lon = lons = (lons + 169 + 0.01 * np.sin(steps / 25)[:, None] + 0.2 * (lats - 40) + 180) % 360 - 180
        lat = lats
    source = read_header([cf_file(np.arange(300 * 300).reshape(300, 300), lon, lat)]).source
    with rasterio.open(source.names[0]) as file:
        stored = file.read(1)[5::10, 5::10].astype(int)  # which pixel GDAL puts where
    pixels = mesh(steps[5::10], steps[5::10]) + 0.5
    truth = np.stack([lons.ravel()[stored], lats.ravel()[stored]], axis=-1)
    assert np.abs(source.georeference.to_pixels(truth, "EPSG:4326") - pixels).max() < 0.1
    assert source.crs == "EPSG:4326"


def test_a_swath_registers_as_template_and_as_reference(easy, registered):
    def swath(path):
        pixels, profile = read(path)
        x, y = affine.apply(profile["transform"][:6], CENTRES).reshape(-1, 2).T
        return cf_file(pixels, *np.reshape(transform(profile["crs"], "EPSG:4326", x, y), (2, *SHAPE)))

    result = register(easy[1], swath(easy[2]), "out", no_export=True)
    assert result.inputs["template"].georeferencing == "geolocation"
    assert result.shift.metres == pytest.approx(registered.shift.metres, abs=6)

    result = register(swath(easy[1]), easy[2], "out")
    assert result.shift.metres == pytest.approx(registered.shift.metres, abs=6)
    written, given = (read_header([name]).source.georeference for name in ("out/registered.tif", "cf.nc"))
    np.testing.assert_allclose(written.to_pixels(given.to_ground(POINTS, given.crs), given.crs), POINTS, atol=0.02)


def test_tiles_need_no_crs():
    for name, left in (("t0.tif", 0), ("t1.tif", 64)):
        save(name, noise(0, 64, 64), GRID, crs=None, transform=Affine(1, 0, 100 + left, 0, -1, 200))
    assert read_header(["t?.tif"]).source.shape == (64, 128)
