"""The difference of two DEMs with its sigma, the change within polygons, and ground that is a copy."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.warp
import shapely
from scipy import ndimage
from support import GRID, noise, rae, read, save

from rae_tasks import InputError, read_result, register

SIDE = 200
ROWS, COLS = np.indices((SIDE, SIDE), float)
DEMS = {"reference_kind": "dem", "template_kind": "dem", "vertical": "offset", "max_shift": 10}


def smooth(seed, length):
    """With a standard deviation of one."""
    values = ndimage.gaussian_filter(noise(seed, SIDE, SIDE), length, mode="wrap")
    return values / values.std()


ROUGH = 20 * smooth(1, 4) + 5 * smooth(2, 1.5)
GROUND = 2000 + ROUGH * (0.4 + 2 * COLS / SIDE)
THINNED = (abs(ROWS - 50) < 20) & (abs(COLS - 60) < 30)


def moved(pixels, right, down=0.0):
    return ndimage.map_coordinates(pixels, [ROWS - down, COLS - right], mode="reflect")


def write(path, pixels, **changes):
    return save(path, pixels.astype(np.float32), GRID, **changes)


def box(left, top, right, bottom):
    return shapely.box(*GRID["transform"] * (left, bottom), *GRID["transform"] * (right, top))


def write_features(path, shapes):
    features = [
        {"type": "Feature", "properties": {"RGIId": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": GRID["crs"]}}
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


@pytest.fixture(scope="module")
def thinned(tmp_path_factory):
    """Two years apart, with 12 m of thinning. The error grows with the slope, and another is correlated widely."""
    folder = tmp_path_factory.mktemp("thinned")
    errors = (0.3 + 0.15 * np.hypot(*np.gradient(GROUND))) * smooth(3, 0.7) + 0.3 * smooth(4, 4)
    later = moved(GROUND + errors - 12 * THINNED, 2, -1) + 5
    later[30:40, 40:60] = np.nan
    pair = write(folder / "dem_2015-01-01.tif", GROUND), write(folder / "dem_2017-01-01.tif", later)
    return register(*pair, folder / "out", **DEMS), pair


def test_sigma_holds_on_gentle_and_on_steep_ground(thinned):
    difference, sigma = (read(Path(thinned[0].folder) / name)[0] for name in ("difference.tif", "difference_sigma.tif"))
    assert np.array_equal(np.isnan(difference), np.isnan(sigma))
    gentle, steep = np.s_[80:190, 10:60], np.s_[80:190, 140:190]
    assert np.median(sigma[steep]) > 1.5 * np.median(sigma[gentle])
    for part in (gentle, steep):
        assert 0.91 < np.mean(np.abs(difference[part]) < 1.96 * sigma[part]) < 0.985


def test_the_sigma_of_a_mean_allows_for_correlated_error(thinned):
    squares = [box(left, top, left + 20, top + 20) for left in range(10, 190, 20) for top in range(80, 180, 20)]
    table = thinned[0].change(squares)
    assert 0.7 < np.sqrt(np.mean((table["mean"] / table["sigma"]) ** 2)) < 1.3
    assert table["name"].tolist() == [str(number) for number in range(1, 46)]


def test_the_command_gives_volumes_and_rates_from_the_folder_alone(thinned):
    shutil.copytree(thinned[0].folder, "out", ignore=shutil.ignore_patterns("stages"))
    shapes = {"ice": box(30.6, 30.6, 89.6, 69.6), "half": box(150, 100, 250, 120), "away": box(300, 0, 320, 20)}
    said = rae("change", "out", write_features("ice.geojson", shapes | {"speck": box(60.1, 50.1, 60.2, 50.2)}))
    ice, half, away, speck = csv.DictReader(said.out.splitlines())
    assert (said.status, ice.pop("name"), away["measured"], away["mean"]) == (0, "ice", "0.0", "")
    ice = {name: float(cell) for name, cell in ice.items()}
    assert abs(ice["mean"] + 12) < 3 * ice["sigma"] < 0.6
    assert (ice["area"], ice["volume"]) == pytest.approx((59 * 39 * 900, -12 * 59 * 39 * 900), rel=0.02)
    assert (ice["rate"], ice["rate_sigma"]) == pytest.approx((ice["mean"] / 2, ice["sigma"] / 2), rel=0.002)
    assert 0.8 < ice["measured"] < 0.92
    assert ice["volume_sigma"] > ice["sigma"] * ice["area"]
    assert (float(half["measured"]), float(speck["mean"])) == pytest.approx((0.47, -12), rel=0.15)
    assert "no column glacier" in rae("change", "out", "ice.geojson", "--name", "glacier").err


@pytest.mark.parametrize("options", [{"no_export": True, "vertical": "off"}, {"grid": "template"}])
def test_the_change_does_not_depend_on_the_exports(thinned, options):
    result, pair = thinned
    other = register(*pair, "out", cache=Path(result.folder) / "stages", **DEMS | options)
    (expected,), (found,) = (each.change(box(30, 45, 90, 70)) for each in (result, other))
    assert (found["mean"], found["sigma"]) == pytest.approx((expected["mean"], expected["sigma"]), rel=0.05)


def test_a_change_needs_two_dems_and_polygons(thinned, registered):
    with pytest.raises(InputError, match="compares no heights"):
        registered.change(box(0, 0, 9, 9))
    with pytest.raises(InputError, match="no polygons"):
        thinned[0].change(shapely.Point(0, 0))


def test_plot_draws_into_the_callers_axes(thinned):
    from matplotlib.figure import Figure

    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert thinned[0].plot(ax=left) is figure
    assert (left.get_title(), len(left.images), len(right.images)) == ("Height difference", 1, 0)


def test_lines_name_the_stable_ground():
    roads = ndimage.binary_dilation((COLS == 120) | (ROWS == 80), iterations=1)
    snowy = moved(GROUND + 0.2 * smooth(5, 0.5) + 6 * ~roads, 2, -1) + 5
    lines = [[(120.5, 0), (120.5, SIDE)], [(0, 80.5), (SIDE, 80.5)]]
    shape = shapely.MultiLineString([[GRID["transform"] * end for end in line] for line in lines])
    stable = write_features("roads.geojson", {"roads": shape})
    result = register(write("a.tif", GROUND), write("b.tif", snowy), stable=stable, **DEMS)
    assert result.vertical.offset == pytest.approx(5, abs=0.2)
    assert result.vertical.stable_share < 0.011


def test_with_a_field_the_difference_is_still_that_at_each_place():
    ice = np.exp(-(((ROWS - 100) / 30) ** 4 + ((COLS - 100) / 50) ** 4))
    bed = 3000 - 5 * COLS
    old, new = bed + ROUGH, bed + moved(ROUGH, 3 * ice) - 10 * ice + 0.2 * noise(6, SIDE, SIDE)
    register(write("a.tif", old), write("b.tif", new), "out", model="field", **DEMS)
    assert read("out/difference.tif")[0][ice > 0.9] == pytest.approx((new - old)[ice > 0.9], abs=1)


VOIDS = smooth(7, 15)


@pytest.mark.parametrize(("share", "fill"), [(0.35, "as it is"), (0.65, "raised and rounded"), (0.4, "resampled")])
def test_voids_that_were_filled_from_the_reference_are_no_evidence(share, fill):
    voids = np.quantile(VOIDS, share) > VOIDS
    stereo, reference = moved(GROUND, 2.4, -1.6) + 7 + 3 * smooth(8, 0.8), write("a.tif", GROUND)
    filling = GROUND + 3 * (fill == "raised and rounded")
    if fill == "resampled":
        grid = GRID["transform"] * rasterio.Affine.translation(0.3, 0.4)
        reference = write("a.tif", moved(GROUND, -0.3, -0.4), transform=grid)
        with rasterio.open(reference) as file:
            rasterio.warp.reproject(
                rasterio.band(file, 1), filling, dst_transform=GRID["transform"], dst_crs=GRID["crs"], resampling=1
            )
    filled = np.where(voids, filling, stereo)
    template = save("b.tif", np.rint(filled).astype(np.int16), GRID) if "rounded" in fill else write("b.tif", filled)
    result = register(reference, template, "out", **DEMS)
    assert result.shift.pixels == pytest.approx((-2.4, 1.6), abs=0.1)
    assert result.vertical.offset == pytest.approx(7, abs=0.3)
    assert any("is a copy" in warning and "left out" in warning for warning in result.warnings)
    assert np.isnan(read("out/difference.tif")[0][ndimage.binary_erosion(voids, iterations=6)]).mean() > 0.95


def test_clouds_that_were_filled_from_the_reference_are_no_evidence():
    later = np.where(VOIDS > -0.2, ROUGH, moved(ROUGH, 1.3) + 4 * smooth(9, 0.8))
    kinds = {"reference_kind": "optical", "template_kind": "optical"}
    result = register(write("a.tif", 500 + ROUGH), write("b.tif", 500 + later), max_shift=10, **kinds)
    assert result.shift.pixels == pytest.approx((-1.3, 0), abs=0.1)


@pytest.mark.parametrize("edit", ["none", "lowered", "block moved"])
def test_a_copy_of_the_whole_reference_is_still_answered(edit):
    block = (abs(ROWS - 100) < 50) & (abs(COLS - 100) < 50)
    copy = {"none": GROUND, "lowered": GROUND - 12 * THINNED, "block moved": np.where(block, moved(GROUND, 3), GROUND)}
    rae("register", write("a_dem.tif", GROUND), write("b_dem.tif", copy[edit] + 4), "--out", "out", "--no-export")
    result = read_result("out")
    assert (*result.shift.pixels, result.vertical.offset) == pytest.approx((0, 0, 4), abs=0.05)
    assert any("is a copy" in warning for warning in result.warnings) == (edit == "block moved")


def test_motion_is_given_along_true_directions_or_along_the_grid():
    """At 90° east, the Antarctic grid's x points north."""
    polar = {"crs": "EPSG:3031", "transform": rasterio.Affine(30, 0, 2_000_000, 0, -30, 3000)}
    ice = np.exp(-(((ROWS - 100) / 30) ** 4 + ((COLS - 100) / 50) ** 4))
    later = moved(ROUGH, 2 * ice) + 0.5 * noise(6, SIDE, SIDE)
    pair = write("a.tif", 500 + ROUGH, **polar), write("b.tif", 500 + later, **polar)
    result = register(*pair, "out", model="field", axes="grid", reference_kind="optical", template_kind="optical")
    with rasterio.open("out/displacement.tif") as file:
        assert file.descriptions[:2] == ("motion x", "motion y")
        assert np.median(file.read()[:2, ice > 0.99], axis=1) == pytest.approx((60, 0), abs=2)
    assert np.median(result.displacement(axes="true")[:2, ice > 0.99], axis=1) == pytest.approx((0, 60), abs=2)
