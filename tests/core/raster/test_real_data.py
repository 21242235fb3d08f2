"""Published files, from the folder that RAE_TEST_DATA names."""

import numpy as np
import pytest
import rasterio
from rasterio.transform import RPCTransformer
from support import rae

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.raster.read.source import read_header
from rae_core.raster.vendors.mtl import read_metadata
from rae_tasks import read_result, register


@pytest.mark.parametrize(("name", "shift"), [("r+0.00c+0.50", (0.5, 0)), ("r+0.25c+0.25", (0.25, 0.25))])
def test_stated_sub_pixel_shifts(data, name, shift):
    folder = data / "sites" / f"pandora2d_T19KER_{name}"
    result = register(folder / "left.tif", folder / "right.tif", "out", no_export=True)
    assert np.linalg.norm(np.add(result.shift.pixels, shift)) < 0.05


@pytest.mark.parametrize(
    ("reference", "template", "kinds"),
    [
        ("zion/l8_b5.tif", "zion/dem_srtm3.tif", ["optical", "dem"]),
        ("la_roche/dem_cop30.tif", "la_roche/s1_vv.tif", ["dem", "sar"]),
    ],
)
def test_published_files_need_no_flag(data, reference, template, kinds):
    assert rae("register", data / "sites" / reference, data / "sites" / template, "--out", "out").status == 0
    result = read_result("out")
    assert [image.kind for image in result.inputs.values()] == kinds
    if "sar" in kinds:
        assert 1.2 < np.hypot(*result.diagnostics.relief_lean) < 1.4
    else:
        assert np.hypot(*result.shift.metres) < 0.3 * 90


def test_quickbird_with_its_rpcs_and_dem(data):
    reference = data / "sites/south_africa_multisensor/sentinel2_b432_byte.tif"
    folder = data / "formats/rpc_quickbird_dem_gcps"
    first = register(reference, folder / "qb2_basic1b.tif", "first", dem=folder / "dem.tif")
    assert first.shift.pixels == pytest.approx((1.35, 0.52), abs=0.2)
    again = register(reference, "first/registered.tif", "again", no_export=True)
    points = lattice((1361, 797), 3) / 2 + (200, 340)
    with rasterio.open(reference) as file:
        assert (
            np.linalg.norm(again.transform(points)[:, :2] - affine.apply(file.transform[:6], points), axis=1).max()
            < 0.2 * 10
        )


def test_rpcs_agree_with_gdal(data):
    path = data / "formats/rpc_pleiades_stereo/img_01.tif"
    pixels, rpc = lattice((1024, 1024), 4), read_header([str(path)]).source.georeference.rpc
    lon, lat = rpc.to_ground(pixels, 2300.0).T
    with rasterio.open(path) as file, RPCTransformer(file.rpcs) as gdal:
        rows, cols = gdal.rowcol(lon, lat, np.full(16, 2300.0), op=float)
    np.testing.assert_allclose(np.column_stack([cols, rows]), pixels, atol=1e-3)


@pytest.mark.parametrize("name", ["DO1", "DO2", "DO3", "SO1", "SO2", "SO3"])
def test_landmarks(data, name):
    folder = data / "landmarks" / f"jiang_{name}"
    table = np.loadtxt(folder / "landmarks.csv", delimiter=",", skiprows=1) + 0.5
    targets, points = table[:, :2], table[:, 2:]
    outermost = [targets[:, 0].argmin(), targets[:, 0].argmax(), targets[:, 1].argmax()]
    rough = np.round(np.hstack([points, targets])[outermost] / 5) * 5
    options = {"SO1": {"points": rough}, "SO3": {"max_scale": 8}}.get(name, {})
    result = register(folder / "ref.png", folder / "tmpl.png", "out", no_export=True, **options)

    def rms(found):
        return np.sqrt(np.mean(np.sum((found - targets) ** 2, axis=1)))

    assert rms(result.transform(points)[:, :2]) < rms(affine.apply(affine.fit(points, targets), points)) + 1


def test_every_generation_of_mtl(data):
    paths = sorted((data / "formats").glob("*mtl/*_MTL*"))
    assert len(paths) >= 13
    for path in paths:
        metadata = read_metadata(path)
        assert metadata.sensor.upper().startswith(("LANDSAT", "EO1")), path
        assert 0 < metadata.sun_azimuth < 360
        assert len(metadata.band_files) >= 6
        assert metadata.terrain_corrected, path
        for corners in metadata.outlines:
            assert corners[0, 0] < corners[1, 0] and corners[3, 0] < corners[2, 0] and corners[0, 1] > corners[3, 1], (
                path
            )
        assert metadata.outlines
    assert read_metadata(next(path for path in paths if "EO1" in path.name)).look_angle == -5.3768


def test_an_mtl_stands_in_for_its_bands(data):
    mtl = data / "formats/landsat_mtl/LT52240631988227CUB02_MTL.txt"
    result = register(mtl, mtl, "out", reference_band=3, template_band=4, no_export=True)
    assert result.inputs["template"].path.endswith("_B4.TIF")
    assert result.inputs["template"].sensor == "landsat"
    assert np.hypot(*result.shift.pixels) < 0.15


@pytest.mark.parametrize(
    ("reference", "template", "options"),
    [
        ("alpha_mask/cog_rgb_mask.tif", "alpha_mask/cog_rgba.tif", {}),
        ("alpha_mask/RGB2.byte.tif", "netcdf/RGB.nc", {"template_band": 1}),
        ("envi_taizhou/2000TM", "envi_taizhou/2003TM", {"reference_band": 4, "template_band": 4}),
        *[
            (name, name, {})
            for name in ("s1_grd_gcps/cog_gcps.tif", "netcdf/MODIS_ARRAY.nc", "scale_offset/cog_scale.tif")
        ],
        *[
            (name, name, {"no_export": True})
            for name in ("dem_srtm_hgt/N44E005.hgt", "jp2_sentinel2/B01.jp2", "antimeridian/cog_dateline.tif")
        ],
    ],
)
def test_formats(data, reference, template, options):
    result = register(
        data / "formats" / reference, data / "formats" / template, "out", initial_shift=(7, -4), **options
    )
    assert np.hypot(*result.shift.pixels) < 0.3
