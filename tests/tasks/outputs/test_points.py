"""Points with heights as the reference of a DEM."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import rasterio.warp
import shapely
from scipy import ndimage
from support import GRID, noise, rae, read, save

from rae_tasks import InputError, read_result, register

SIDE = 240
ROWS, COLS = np.indices((SIDE, SIDE), float)
SHIFT = (-17.3, 11.6)  # the correction


def smooth(seed, length):
    values = ndimage.gaussian_filter(noise(seed, SIDE, SIDE).astype(float), length, mode="wrap")
    return values / values.std()


HILLS = 1500 + 150 * smooth(1, 12) + 15 * smooth(2, 3)


def dem_of(ground, raised=4.0, seed=3, error=0.7):
    heights = ndimage.map_coordinates(ground, [ROWS + SHIFT[1], COLS + SHIFT[0]], mode="reflect")
    errors = error * (noise(seed, SIDE, SIDE) + smooth(seed + 1, 5))
    return save("dem.tif", (heights + raised + errors).astype(np.float32), GRID)


def tracks(ground, count=1200, seed=0):
    """Six that run nearly north, a tenth of whose points lie in cloud."""
    random = np.random.default_rng(seed)
    rows = random.uniform(20, SIDE - 20, count)
    cols = 30 + 30 * random.integers(6, size=count) + rows / 15
    heights = ndimage.map_coordinates(ground, [rows - 0.5, cols - 0.5]) + random.normal(0, 0.1, count)
    heights += (random.random(count) < 0.1) * random.uniform(50, 2000, count)
    x, y = GRID["transform"] * (cols, rows)
    return pd.DataFrame({"x": x, "y": y, "height": heights})


def in_degrees(table):
    longitude, latitude = rasterio.warp.transform(GRID["crs"], "EPSG:4326", table.x, table.y)
    return pd.DataFrame({"beam": "gt1l", "Latitude": latitude, "Longitude": longitude, "h_li": table.height})


def assert_placed(result, raised=4.0):
    assert result.registered, result.reason
    assert np.hypot(*np.subtract(result.shift.pixels, SHIFT)) < 3.5 * result.sigma.mean < 0.15
    assert abs(result.vertical.offset - raised) < 3 * result.vertical.sigma < 1.5


def test_tracks_give_the_usual_result():
    in_degrees(tracks(HILLS)).to_csv("atl06.csv", sep=";", decimal=",", index=False)
    said = rae("register", "atl06.csv", dem_of(HILLS), "--out", "out", "--vertical", "offset")
    result = read_result("out")
    assert_placed(result)
    assert (said.status, result.warnings, result.order) == (0, [], 0)
    assert "1,200 points" in said.out
    assert result.transform([100, 100])[:2] == pytest.approx(GRID["transform"] * np.add(SHIFT, 100), abs=3)
    assert np.mean((read("out/registered.tif")[0] - HILLS)[30:-30, 30:-30]) == pytest.approx(0, abs=0.4)
    assert {"report.html", "corrected.vrt", "accuracy.tif", "item.json"} <= result.files.keys()
    table = result.tie_points()
    assert np.mean(table["used"]) == pytest.approx(0.85, abs=0.07)
    assert np.std(table["after"][table["used"] == 1]) < 1.1
    assert "which cover no area" in rae("change", "out", "any.gpkg").err

    Path("atl06.csv").write_text(in_degrees(tracks(HILLS - 30)).to_csv())
    rae("register", "atl06.csv", "dem.tif", "--out", "out", "--vertical", "offset")
    assert_placed(read_result("out"), 34)
    assert "geoid" in read_result("out").warnings[0]


@pytest.mark.parametrize(("name", "in_z"), [("survey.gpkg", True), ("survey.shp", False), ("survey.geojson", True)])
def test_a_layer_of_a_few_points_will_do(name, in_z):
    table = in_degrees(tracks(HILLS, 150))
    shapes = shapely.points(table.Longitude, table.Latitude, table.h_li if in_z else None)
    columns = {} if in_z else {"top": table.h_li.to_numpy()}
    layer = {"geometry_type": "Point Z" if in_z else "Point", "crs": "EPSG:4326"}
    pyogrio.raw.write(name, shapely.to_wkb(shapes), list(columns.values()), list(columns), **layer)
    assert_placed(register(name, dem_of(HILLS), reference_subdataset=None if in_z else "top"))


def test_sigma_holds_on_gentle_ground_whose_noise_looks_like_slope():
    gentle, ratios = 1500 + (HILLS - 1500) / 12, []
    for seed in range(6):
        result = register(tracks(gentle, seed=seed), dem_of(gentle, seed=10 * seed + 10), max_shift=30)
        ratios.append(np.subtract(result.shift.pixels, SHIFT) / result.sigma.mean)
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.5


@pytest.mark.parametrize("error", [0.0, 0.7])
@pytest.mark.parametrize("shape", ["flat", "slope", "ridges"])
def test_ground_that_cannot_fix_the_position_is_refused(shape, error):
    ground = 800 + {"flat": 0 * COLS, "slope": 6 * COLS + 2 * ROWS, "ridges": 60 * np.sin(COLS / 9)}[shape]
    heights = ground + 4 + error * (noise(3, SIDE, SIDE) + smooth(4, 5))
    result = register(tracks(ground), save("dem.tif", heights.astype(np.float32), GRID), "out", max_shift=30)
    assert "position is unknown" in result.reason
    assert "report.html" in result.files


@pytest.mark.parametrize("count", [40, 1200])
def test_points_of_other_ground_are_refused(count):
    assert not register(tracks(HILLS.T[::-1], count), dem_of(HILLS)).registered


def test_the_limits_and_the_stable_ground_count():
    table, dem = tracks(HILLS - 20 * (COLS > 100)), dem_of(HILLS)
    stable = shapely.box(*GRID["transform"] * (0, SIDE), *GRID["transform"] * (95, 0))
    result = register(table, dem, stable=stable, max_shift=30)
    assert_placed(result)
    assert [axes.get_title() for axes in result.plot().axes] == ["Height difference", "Its histogram"]
    assert "Sigma reaches" in register(table, dem, stable=stable, max_sigma=1e-3).reason


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda table: table.rename(columns={"height": "depth"}), {}, "no column height.*x, y, depth"),
        (lambda table: table.rename(columns={"x": "a"}), {}, "no line names the columns"),
        (lambda table: table.rename(columns={"x": "y", "y": "x"}), {}, "none of its points lies on the DEM"),
        (lambda table: table.rename(columns={"x": "lon", "y": "lat"}), {}, "latitudes exceed 90"),
        (lambda table: table.assign(height=3.4e38), {}, "none of its points has"),
        (lambda table: table, {"model": "field"}, "with a polynomial"),
    ],
)
def test_bad_points_say_what_is_wrong(change, options, words):
    with pytest.raises(InputError, match=words):
        register(change(tracks(HILLS, 50)), dem_of(HILLS), **options)
