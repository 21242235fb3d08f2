import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio import Affine
from rasterio.enums import ColorInterp, Resampling
from rasterio.warp import reproject
from support import SHAPE, optical_pair, rae, read, save, shell

from rae_core.experiments.simulation.sensor import Sensor
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice, mesh
from rae_core.geometry.viewing import View
from rae_tasks import apply, read_result, register

PIXELS = mesh(np.arange(SHAPE[1]), np.arange(SHAPE[0])) + 0.5


def test_results_are_equal_if_they_say_the_same(registered):
    assert read_result(registered.folder) == registered
    assert replace(registered, coefficients=registered.coefficients + 1) != registered


def with_coordinates(template, name="bands.tif"):
    """The template, with two more bands that hold each pixel's own column and row."""
    pixels, profile = read(template)
    return save(name, np.array([pixels, *np.moveaxis(PIXELS, -1, 0)], "float32"), profile)


def ground_error(path, truth, bands=(2, 3)):
    """Metres between where each output pixel lies and where its source pixel truly is."""
    with rasterio.open(path) as file:
        sources = np.moveaxis(file.read(bands), 0, -1).astype(float)
        places = affine.apply(file.transform[:6], mesh(np.arange(file.width), np.arange(file.height)) + 0.5)
    inner = np.all((sources > 4) & (sources < np.array(SHAPE[::-1]) - 4), axis=-1)
    assert inner.mean() > 0.5
    return np.linalg.norm(truth.template.ground(sources[inner]) - places[inner], axis=-1)


def test_transform_prints_true_ground_and_sigma(easy, registered):
    points = lattice(SHAPE, 3)
    said = shell(
        "rae",
        "transform",
        registered.folder,
        input="# col row\n\n" + "".join(f"{c} {r}\n" for c, r in points),
    )
    table = np.loadtxt(said.stdout.splitlines())
    np.testing.assert_allclose(table[:, :2], easy[0].template.ground(points), atol=0.1 * 30)
    assert table[4, 2] == pytest.approx(registered.sigma.minimum, rel=0.2)
    bad = shell("rae", "transform", registered.folder, input="1 2\nthree\n")
    assert (bad.returncode, "Line 2" in bad.stderr) == (2, True)


def test_the_shift_has_the_sign_of_the_correction(registered):
    assert registered.shift.pixels == pytest.approx((21.3, -13.6), abs=0.05)
    assert registered.shift.metres == pytest.approx((21.3 * 30, 13.6 * 30), abs=12)  # grid north is 0.5° off
    assert registered.ce90.metres == pytest.approx(2.146 * 30 * registered.sigma.mean, rel=0.01)


@pytest.mark.parametrize("grid", ["reference", "template"])
def test_registered_pixels_lie_on_their_true_ground_and_gdal_agrees(easy, grid):
    register(easy[1], with_coordinates(easy[2]), "out", grid=grid)
    assert ground_error("out/registered.tif", easy[0]).max() < 0.1 * 30
    with rasterio.open("out/registered.tif") as ours, rasterio.open("out/gcps.vrt") as controlled:
        assert ours.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (ours.shape == SHAPE) == (grid == "reference")
        theirs, (gcps, crs) = np.full((2, *ours.shape), np.nan, "float32"), controlled.gcps
        target = {"dst_crs": ours.crs, "dst_transform": ours.transform, "dst_nodata": np.nan}
        reproject(controlled.read((2, 3)), theirs, gcps=gcps, src_crs=crs, **target, resampling=Resampling.bilinear)
        difference = np.abs(theirs - ours.read((2, 3)))[:, 30:-30, 30:-30]
    assert np.nanmax(difference) < 0.1
    assert np.isfinite(difference).mean() > 0.9


def test_fitted_relief_reaches_the_raster_and_outlives_the_cache():
    pair = optical_pair()
    pair = replace(
        pair,
        template=replace(pair.template, sensor=Sensor("optical", view=View(30, 100), orthorectified=False)),
    )
    reference, template = pair.write(Path())
    register(
        reference,
        with_coordinates(template),
        "out",
        dem=pair.elevation().write(Path("dem.tif")),
        cache="cache",
    )
    assert np.quantile(ground_error("out/registered.tif", pair), 0.99) < 0.3 * 30
    shutil.rmtree("cache")
    Path("dem.tif").unlink()
    said = shell("rae", "transform", Path("out").rename("elsewhere"), input="100 200\n")
    assert np.loadtxt([said.stdout])[:2] == pytest.approx(pair.template.ground(np.array([100.0, 200.0])), abs=0.3 * 30)


def test_bands_keep_their_type_nodata_scale_and_descriptions(easy):
    pixels, profile = read(easy[2])
    bands = np.array([pixels, np.where(pixels > np.median(pixels), 32767, -32767)], "int16")
    bands[:, 100:120, 100:120] = -32768
    with rasterio.open(save("bands.tif", bands, profile, nodata=-32768), "r+") as file:
        file.descriptions, file.scales, file.offsets, file.units = (
            ("red", "flag"),
            (1e-4, 1),
            (-0.1, 0),
            ("1", "x"),
        )
    register(easy[1], "bands.tif", "out")
    with rasterio.open("out/registered.tif") as file:
        assert (file.dtypes, file.nodata, file.descriptions) == (("int16",) * 2, -32768, ("red", "flag"))
        assert (file.scales, file.offsets, file.units) == ((1e-4, 1), (-0.1, 0), ("1", "x"))
        holes = file.read() == -32768
    np.testing.assert_array_equal(holes[0], holes[1])  # the flag's overshoot makes no hole
    assert holes[0, 80:115, 115:150].sum() == pytest.approx(400, abs=25)


def test_apply_keeps_resolution_classes_and_coverage(easy, registered):
    _, profile = read(easy[2])

    def at(size):
        return Affine(*affine.compose(profile["transform"][:6], affine.scaling(size / 30)))

    fine = (mesh(np.arange(3 * SHAPE[1]), np.arange(3 * SHAPE[0])) + 0.5) / 3
    save("fine.tif", np.moveaxis(fine, -1, 0).astype("float32"), profile, transform=at(10))
    classes = np.random.default_rng(0).choice(np.array([0, 3, 200], "uint8"), (160, 180))
    with rasterio.open(save("classes.tif", classes, profile, transform=at(60), nodata=None), "r+") as file:
        file.write_colormap(1, {0: (0, 0, 0, 255), 3: (9, 8, 7, 255), 200: (1, 2, 3, 255)})

    assert rae("apply", registered.folder, "fine.tif", "classes.tif", "--out", "done").status == 0
    assert ground_error("done/fine.tif", easy[0], (1, 2)).max() < 0.1 * 30
    with rasterio.open("done/fine.tif") as file:
        assert file.res == pytest.approx((10, 10))
        assert np.isfinite(file.read(1)).sum() == pytest.approx(fine[..., 0].size * 1.003**2, rel=0.002)
    with rasterio.open("done/classes.tif") as file:
        assert (file.res, file.colorinterp, file.colormap(1)[3]) == (
            (60, 60),
            (ColorInterp.palette,),
            (9, 8, 7, 255),
        )
        assert set(np.unique(file.read())) == {0, 3, 200}
        assert (file.read_masks(1) > 0).sum() == pytest.approx(classes.size * 1.003**2, rel=0.005)
    (smooth,) = apply(registered, ["classes.tif"], "smooth", resampling="bilinear")
    assert len(np.unique(read(smooth)[0])) > 3


def test_the_accuracy_raster_is_the_sigma_of_transform(easy, registered):
    with rasterio.open(Path(registered.folder) / "accuracy.tif") as file:
        sigma, points = file.read(), np.array([[30.0, 40.0], [180, 160], [320, 300]])
        assert (file.shape, file.transform) == (SHAPE, read(easy[1])[1]["transform"])
        for x, y, expected in registered.transform(points):
            assert sigma[0][file.index(x, y)] == pytest.approx(expected, rel=0.02)
    np.testing.assert_allclose(sigma[1], 30 * sigma[0], rtol=0.005)
    covered = np.isfinite(read(Path(registered.folder) / "registered.tif")[0])
    assert np.mean(np.isfinite(sigma[0]) != covered) < 0.005


def test_tie_points_are_true_matches_in_lon_lat(easy, registered):
    features = json.loads((Path(registered.folder) / "tiepoints.geojson").read_text())["features"]
    inliers = [feature["properties"] for feature in features if feature["properties"]["inlier"]]
    assert (len(features), len(inliers)) == (registered.counts.matches, registered.counts.inliers)
    table = np.array(
        [[each[f"{role}_{axis}"] for role in ("template", "reference") for axis in ("col", "row")] for each in inliers]
    )
    assert np.median(np.abs(easy[0].reference.pixels(easy[0].template.ground(table[:, :2])) - table[:, 2:])) < 0.1
    assert features[0]["geometry"]["coordinates"] == pytest.approx([14.39, 48.71], abs=0.1)
    assert {"correlation", "bound", "inlier_probability", "residual"} <= inliers[0].keys()


def test_the_demo_prints_true_error_beside_sigma():
    said = rae("demo")
    error, sigma = (float(word) for word in said.out.splitlines()[-2].split() if word[0].isdigit())
    assert said.status == 0
    assert sigma / 4 < error < min(2 * sigma, 0.2)
