"""Exports keep what the template holds."""

import contextlib
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio import Affine
from rasterio.enums import ColorInterp
from scipy import ndimage
from support import SHAPE, noise, rae, read, save

from rae_core.products.control_points import control_point_vrt
from rae_core.raster.read.source import read_header
from rae_tasks import Register, apply, register
from rae_tasks.outputs.result import registration_of

ROWS, COLS = np.indices(SHAPE)
INNER = np.s_[..., 10:-10, 10:-10]


def applied(registered, name, **options):
    with rasterio.open(apply(registered, [name], "applied", **options)[0]) as file:
        return file.read(masked=True)


@pytest.mark.parametrize("resampling", ["auto", "cubic6"])
def test_each_band_gets_its_own_kernel(easy, registered, resampling):
    _, profile = read(easy[2])
    regions = np.digitize(ndimage.gaussian_filter(noise(0, *SHAPE), 14), np.linspace(-0.04, 0.04, 11))
    flags = np.random.default_rng(0).integers(1, 2**16, 12 * 5)[regions + 12 * (COLS // 80)]
    bands = np.array([100 * COLS + ROWS, flags, flags, 21824 + 456 * (regions > 5)], "uint16")
    with rasterio.open(save("stack.tif", bands, profile, nodata=None), "r+") as file:
        file.descriptions = "ramp", "QA_PIXEL", None, None
    out = applied(registered, "stack.tif", resampling=resampling)
    invented = [not np.isin(out[n].compressed(), bands[n]).all() for n in (1, 2, 3)]
    assert invented == [False, resampling != "auto", resampling != "auto"]
    assert np.abs(np.diff(out[0][INNER].astype(int), 2)).max() <= 3, "the ramp is smooth"


def test_overviews_of_codes_hold_only_codes(easy, registered):
    _, profile = read(easy[2])
    a, b, c, d, e, f = profile["transform"][:6]
    rough = noise(0, 2 * SHAPE[0], 2 * SHAPE[1])
    bands = np.array([1000 + 99 * rough, np.where(rough > 0, 4, 9)], "uint16")
    save("fine.tif", bands, profile, nodata=0, transform=Affine(a / 2, b, c, d, e / 2, f))
    with rasterio.open(apply(registered, ["fine.tif"], "applied")[0], overview_level=0) as overview:
        assert set(np.unique(overview.read(2))) == {0, 4, 9}


@pytest.mark.parametrize("form", ["night lights", "a lake at the edge", "tiles"])
def test_measured_zeros_stay(easy, registered, form):
    pixels, profile = read(easy[2])
    lake = COLS + ROWS < 250
    values = np.where(lake, 0, pixels if form != "night lights" else (pixels - np.median(pixels)).clip(0))
    if form == "tiles":
        values = (values / values.max() * 255).astype("uint8")
        a, b, c, d, e, f = profile["transform"][:6]
        save("zeros0.tif", values[:160], profile, nodata=None)
        save("zeros1.tif", values[160:], profile, nodata=None, transform=Affine(a, b, c, d, e, f + 160 * e))
    else:
        save("zeros0.tif", values.astype("float32"), profile, nodata=None)
    out = applied(registered, "zeros?.tif")[0]
    assert out.count() == pytest.approx(values.size * 1.003**2, rel=0.003)
    assert not out[20:100, 20:100].any()
    if form != "night lights":  # the shore is not blended with the zeros
        assert out[out != 0].min() > 0.7 * values[~lake].min()
    assert applied(registered, "zeros?.tif", nodata=0)[0].mask[20:100, 20:100].all()


def test_the_guess_about_fill_can_be_turned_off(easy, registered):
    pixels, profile = read(easy[2])
    save("filled.tif", np.where(ROWS < 60, np.float32(-9999), pixels), profile, nodata=None)
    assert applied(registered, "filled.tif")[0].mask[20:40].all()
    assert np.allclose(applied(registered, "filled.tif", guess_fill="off")[0, 20:40, 20:-20], -9999)

    save("dark.tif", np.where(ROWS < 60, 0, pixels), profile, nodata=None)
    for switch, share in (("auto", 62 / SHAPE[0]), ("off", 0)):
        stages = Register(reference=easy[1], template="dark.tif", out="out", template_guess_fill=switch).stages()
        task = next(task for task in stages["relief"] if task.image == "template")
        task.run()
        with task.output().open() as file:
            assert np.isnan(file["pixels"][()]).mean() == pytest.approx(share, abs=0.01)


def test_an_alpha_band_of_any_type_masks_the_export_and_is_kept(easy, registered):
    pixels, profile = read(easy[2])
    bands = np.array([*[np.where(COLS < 100, 30000, pixels)] * 5, np.where(COLS < 100, 0, 255)], "int16")
    with rasterio.open(save("drone.tif", bands, profile, nodata=None), "r+") as file:
        file.colorinterp = [*file.colorinterp[:-1], ColorInterp.alpha]
    with rasterio.open(apply(registered, ["drone.tif"], "applied")[0]) as file:
        assert file.colorinterp[-1] == ColorInterp.alpha
        np.testing.assert_array_equal(file.read_masks(1), file.read(6))
        assert file.read(1, masked=True).max() < 1.2 * pixels.max()


def test_band_metadata_survives_envis_too(easy, registered):
    pixels, profile = read(easy[2])
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        rasterio.shutil.copy(save("cube.tif", np.array([pixels] * 2), profile), "cube.img", driver="ENVI")
    with Path("cube.hdr").open("a") as header:
        header.write(
            "wavelength = {500,\n 600}\nwavelength units = nm\nfwhm = {10.5, 11}\nbbl = {1, 0}\nsensor type = X\n"
        )
    Path("gcps.vrt").write_text(control_point_vrt(registration_of(registered), read_header(["cube.img"]).source))
    for path in (apply(registered, ["cube.img"], "applied")[0], "gcps.vrt"):
        with rasterio.open(path) as file:
            assert {"wavelength": "600", "fwhm": "11", "bbl": "0"}.items() <= file.tags(2).items()
            header = file.tags()
            assert (header["fwhm"], header["sensor_type"], "map_info" in header) == ("{10.5, 11}", "X", False)
    assert [path.name for path in Path("applied").iterdir()] == ["cube.tif"]


@pytest.mark.parametrize(
    "name",
    [
        'NETCDF:"a.nc":Band1',
        "netcdf:a.nc:Band1",
        "/vsizip/a.zip/a.tif",
        "zip://a.zip!a.tif",
        "vrt://a.tif?bands=1",
        "GTIFF_DIR:1:a.tif",
    ],
)
def test_the_control_points_open_from_any_folder(easy, registered, name):
    rasterio.shutil.copy(shutil.copy(easy[2], "a.tif"), "a.nc", driver="netCDF")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write("a.tif")
    Path("elsewhere").mkdir()
    Path("elsewhere/gcps.vrt").write_text(control_point_vrt(registration_of(registered), read_header([name]).source))
    with contextlib.chdir("elsewhere"):
        np.testing.assert_array_equal(read("gcps.vrt")[0], read(easy[2])[0])


def test_apply_advises_what_it_accepts(easy, registered):
    pixels, profile = read(easy[2])
    rasterio.shutil.copy(save("a.tif", np.array([pixels, pixels]), profile), "a.nc", driver="netCDF")
    command = "apply", registered.folder, "a.nc", "--out", "applied"
    assert "Choose one of Band1, Band2 with --subdataset." in rae(*command).err
    assert rae(*command, "--subdataset", "Band2").out.strip().endswith("a_Band2.tif")
    assert (
        f"such as 'NETCDF:\"{Path('a.nc').absolute()}\":Band1'"
        in rae("register", *easy[1:], "--out", "out", "--dem", "a.nc").err
    )


@pytest.mark.parametrize("nodata", [-9999, 0.5, 1e300])
def test_an_impossible_nodata_value_is_ignored_with_a_warning(easy, nodata):
    pixels, profile = read(easy[2])
    save("counts.tif", pixels.astype("float32" if nodata > 1 else "uint16"), profile, nodata=None)
    result = register(easy[1], "counts.tif", "out", template_nodata=nodata, no_export=nodata > 0)
    assert result.registered
    assert "that nodata value is ignored" in result.warnings[0]
