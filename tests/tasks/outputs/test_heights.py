"""Heights between two DEMs, and in a stack of them."""

import csv
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import rae, read, save

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.products.height_alignment import HeightComparison
from rae_core.products.registration import Registration
from rae_tasks import Register, apply, read_result, register, register_stack
from rae_tasks.stages.heights import AlignedHeights, placed_dems
from rae_tasks.stages.registered import matched_geometry
from rae_tasks.storage.target import Hdf5Target

SHAPE = (200, 200)
COLS = np.indices(SHAPE)[1]
STABLE = np.s_[20:-20, 60:-20]


@pytest.fixture(scope="module")
def dems(tmp_path_factory):
    """A reference, and a misplaced DEM that is 17 m too high but for a fifth that has thinned by 30 m."""
    folder, error = tmp_path_factory.mktemp("dems"), misplacement(SHAPE, (6.4, -3.3))
    reference, template = simulate_pair(Sensor("dem"), Sensor("dem"), Landscape(1, relief=300), SHAPE, error).write(
        folder
    )
    heights, profile = read(template)
    raised = save(folder / "raised_dem.tif", heights + np.float32(17) - np.float32(30) * (COLS < 40), profile)
    return reference, raised, heights, profile, folder / "cache"


def test_the_offset_is_always_reported_and_by_default_left(dems):
    reference, raised, *_, cache = dems
    said, result = rae("register", reference, raised, "--out", "out", "--cache", cache), read_result("out")
    assert (result.vertical.offset, result.format_version) == (pytest.approx(17, abs=0.1), 1)
    assert result.vertical.nmad_after < 5 < 50 < result.vertical.nmad_before
    assert f"{result.vertical.offset:+.2f} ± " in said.out
    assert np.mean((read("out/registered.tif")[0] - read(reference)[0])[STABLE]) == pytest.approx(17, abs=0.1)
    assert not Path("out/difference.tif").exists()
    stored = [Hdf5Target(path).load(AlignedHeights).vertical.offset for path in cache.glob("heights/*.h5")]
    assert result.vertical.offset in stored


@pytest.mark.parametrize("model", ["polynomial", "field"])
def test_the_offset_is_removed_on_stable_ground_and_the_change_stays(dems, model):
    reference, raised, *_, cache = dems
    result = register(reference, raised, "out", vertical="offset", model=model, cache=cache)
    difference = read("out/difference.tif")[0]
    assert np.mean(difference[STABLE]) == pytest.approx(0, abs=0.1)
    assert np.mean(difference[20:-20, 12:40]) == pytest.approx(-30, abs=0.3)
    assert difference[STABLE] == pytest.approx((read("out/registered.tif")[0] - read(reference)[0])[STABLE], abs=0.3)
    assert 0.65 < result.vertical.stable_share < 0.82
    assert json.loads(Path("out/result.json").read_text())["format_version"] == 2


def test_apply_corrects_dems_in_their_own_units_and_no_other_raster(dems):
    reference, raised, _, profile, cache = dems
    register(reference, raised, "out", vertical="offset", cache=cache, no_export=True)
    heights = read(raised)[0]
    feet = save("feet.tif", np.rint(heights / 0.3048).astype(np.int16), profile, nodata=-32768)
    errors = save("errors.tif", heights / 500, profile)
    for path, unit in ((feet, "ft"), (errors, "m")):
        with rasterio.open(path, "r+") as file:
            file.units = (unit,)
    given = [raised, feet, errors]
    lowered, kept = (apply("out", given, how, heights=how) for how in ("auto", "no"))
    drops = [np.mean((read(before)[0] - read(after)[0])[STABLE]) for before, after in zip(kept, lowered, strict=True)]
    assert drops == pytest.approx([17, 17 / 0.3048, 0], rel=0.006)
    assert read(lowered[1])[0].dtype == np.float32


def test_a_tilt_is_removed_and_a_mask_says_which_ground_is_not_stable(dems):
    reference, _, heights, profile, _ = dems
    tilted = save("tilted_dem.tif", (heights + 0.06 * COLS - 12 * (COLS < 120)).astype(np.float32), profile)
    mask = save("mask.tif", (COLS < 122).astype(np.uint8), profile, nodata=None)
    result = register(reference, tilted, "out", vertical="tilt", template_mask=mask)
    assert result.vertical.tilt == pytest.approx((2, 0), abs=0.15)
    difference = read("out/difference.tif")[0]
    assert np.mean(difference[20:-20, 135:-5]) == pytest.approx(0, abs=0.1)
    assert np.mean(difference[20:-20, 60:120]) == pytest.approx(-12, abs=0.5)


def test_a_dome_and_a_scale_are_warned_of_and_a_surface_removes_them_also_in_apply(dems):
    reference, _, heights, profile, _ = dems
    dome = 8 * (1 - np.sum((np.indices(SHAPE) - 99.5) ** 2, axis=0) / 100**2)
    bent = save("bent_dem.tif", (1.03 * heights + dome).astype(np.float32), profile)
    (warning,) = register(reference, bent, "out", vertical="tilt", no_export=True).warnings
    assert all(words in warning for words in ("a dome", "a scale of heights", "--vertical surface"))

    result = register(reference, bent, "out", vertical="surface")
    assert (result.warnings, result.format_version) == ([], 3)
    assert (result.vertical.dome, result.vertical.scale) == pytest.approx((15.2, 0.03), rel=0.04)
    plain = save("plain_dem.tif", heights, profile)
    corrected, truth = (apply("out", path, how, heights=how)[0] for path, how in ((bent, "auto"), (plain, "no")))
    assert np.abs(read(corrected)[0] - read(truth)[0])[STABLE].max() < 0.5
    for left in (read("out/difference.tif")[0], read("out/registered.tif")[0] - read(reference)[0]):
        assert np.abs(left[STABLE].reshape(4, 40, 3, 40).mean(axis=(1, 3))).max() < 0.5


@pytest.mark.parametrize("half_width", [1, 3])
def test_roads_alone_set_the_height_and_the_snow_between_them_is_measured(dems, half_width):
    reference, raised, *_, cache = dems
    summer, profile = read(reference)
    roads = (abs(COLS - 120) < half_width) | (abs(COLS.T - 80) < half_width)
    winter = save("winter_dem.tif", summer + np.float32(6) * ~roads, profile)
    stable = save("roads.tif", roads.astype(np.uint8), profile, nodata=None)
    result = register(winter, raised, "out", vertical="offset", stable=stable, cache=cache)
    assert abs(result.vertical.offset - 17) < 3 * result.vertical.sigma < 1.5
    assert result.vertical.stable_share == pytest.approx(roads.mean(), rel=0.3)
    assert np.median(read("out/difference.tif")[0][STABLE]) == pytest.approx(-6, abs=0.5)


@pytest.fixture
def with_matches_off_by(dems, monkeypatch):
    """Registers the pair as if matching had erred by so many columns, and gives the true error that is left."""
    reference, raised, *_, cache = dems

    def run(columns, **options):
        def biased(*arguments):
            geometry = matched_geometry(*arguments)
            parameters = geometry.model.parameters.copy()
            parameters[0, 0] += columns
            return replace(geometry, model=geometry.model.with_parameters(parameters))

        for module in ("stages.heights", "outputs.stage_outputs"):
            monkeypatch.setattr(f"rae_tasks.{module}.matched_geometry", biased)
        if cache.exists():  # its earlier stages save time, and must not get these heights
            shutil.copytree(cache, "cache", ignore=shutil.ignore_patterns("heights"))
        result = register(reference, raised, "out", cache="cache", no_export=True, **options)
        return result, result.shift.pixels[0] - 6.4

    return run


def test_height_differences_mend_the_position_and_the_budget_shows_it(with_matches_off_by):
    result, error = with_matches_off_by(0.3)
    assert (error, result.vertical.refined) == pytest.approx((0, 0.3), abs=0.03)
    assert result.sigma_budget["heights"] == pytest.approx(0.3 / 2.45, rel=0.15)
    assert math.hypot(*result.sigma_budget.values()) == pytest.approx(result.sigma.mean, rel=0.02)


@pytest.mark.parametrize(("columns", "options"), [(2.0, {}), (0.3, {"max_sigma": 0.1})])
def test_the_matched_position_stays_if_the_step_is_far_or_breaks_max_sigma(with_matches_off_by, columns, options):
    result, error = with_matches_off_by(columns, **options)
    assert (error, result.vertical.refined) == pytest.approx((columns, 0), abs=0.03)
    assert "heights" not in result.sigma_budget


def test_a_model_of_a_shift_only_keeps_its_linear_part(dems):
    reference, raised, *_, cache = dems
    options = {"reference": reference, "template": raised, "out": "out", "cache": cache, "no_export": True}
    geometry = register(**options).geometry
    off = geometry.model.with_parameters(geometry.model.parameters + np.array([[0.3, 0], [0.05, 0], [0, 0]]))
    dem_pair = placed_dems(Register(**options).plan().job, Registration(replace(geometry, model=off)))
    comparison = HeightComparison(*dem_pair, stable=None, seed=0)
    refined, _ = comparison.refined(comparison.under(comparison.matched), shift_only=True)
    change = refined.geometry.model.parameters - off.parameters
    assert change[0] == pytest.approx([-0.3, 0], abs=0.05)
    assert not change[1:].any()


def test_images_have_no_heights(easy, registered):
    assert registered.vertical is None
    said = rae(
        "register", *easy[1:], "--out", "out", "--cache", Path(registered.folder) / "stages", "--vertical", "tilt"
    )
    assert (said.status, "--vertical is for two DEMs" in said.err) == (2, True)


@pytest.mark.parametrize("mode", ["offset", "tilt"])
def test_a_stack_of_dems_shares_one_height(dems, mode):
    reference, raised, heights, profile, cache = dems
    tilt = np.float32(0.03 * (mode == "tilt")) * (COLS - 99.5).astype(np.float32)
    sunk = save(cache.parent / f"{mode}_dem.tif", heights - 250 + tilt, profile)
    stack = register_stack([reference, raised, sunk], "out", reference=reference, vertical=mode, cache=cache)
    found = [stack.result(scene.name).vertical for scene in stack.scenes]
    assert [each.offset for each in found] == pytest.approx([0, 17, -250], abs=0.1)
    assert all(each.against == "reference" and each.nmad_after < each.nmad_before for each in found[1:])
    rows = csv.DictReader(Path("out/summary.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["vertical_offset_m"]) for row in rows] == pytest.approx([0, 17, -250], abs=0.1)
    with rasterio.open("out/stack.vrt") as file:
        bands = file.read()[:, *STABLE]
    assert np.abs((bands[1:] - bands[0]).reshape(2, 160, 2, 60).mean(axis=(1, 3))).max() < 0.15
    assert np.mean(read(f"out/{raised.stem}/difference.tif")[0][20:-20, 12:40]) == pytest.approx(-30, abs=0.3)
