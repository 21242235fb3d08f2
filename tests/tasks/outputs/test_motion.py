"""`displacement.tif` and velocity: what was measured, what was not, and what is masked."""

import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from scenes import GRID, ground, write
from support import noise

from rae_core.model.correspondences import Matches
from rae_core.products.misplacement import offsets_of_matches
from rae_tasks import register
from rae_tasks.outputs.result import registration_of
from rae_tasks.outputs.verdict import verdict_on

SIDE, PIXEL, SLIP = 240, 10, 3
MISPLACED = 12  # columns by which the template's georeferencing is wrong
ICE, LAKE = np.s_[100:130, 110:200], np.s_[175:225, 150:210]


def bands_of(path):
    with rasterio.open(path) as file:
        return file.read()


@pytest.fixture(scope="module")
def glacier(tmp_path_factory):
    """A band of ice that has moved east, a lake whose texture has changed, and a mask for each image."""
    folder = tmp_path_factory.mktemp("glacier")
    before, after = ground(MISPLACED, side=SIDE), ground(side=SIDE).copy()
    after[85:145] = np.roll(after[85:145], SLIP, axis=1)
    after[165:235, 150:235] = ground(seed=1, side=SIDE)[:70, :85]
    masks = np.zeros((2, SIDE, SIDE), np.uint8)
    masks[0, 20:50, 30:60] = masks[1, 90:140, 40:80] = 1
    return {
        "reference": write(folder / "site_2020-07-01.tif", before + 5 * noise(1, SIDE, SIDE)),
        "template": write(folder / "site_2022-07-02.tif", after + 5 * noise(2, SIDE, SIDE)),
        "reference_mask": write(folder / "cloud.tif", masks[0]),
        "template_mask": write(folder / "snout.tif", masks[1]),
        "cache": folder / "cache",
        "model": "field",
        "max_shift": 20,
    }


@pytest.fixture(scope="module")
def moved(glacier):
    return register(out=glacier["cache"].parent / "out", **glacier)


def test_moving_ice_is_measured(moved):
    east, north, _, measured = bands_of(Path(moved.folder, "displacement.tif"))
    assert set(np.unique(measured[np.isfinite(measured)])) == {0, 1}
    assert (np.median(east[ICE]), np.median(north[ICE])) == pytest.approx((SLIP * PIXEL, 0), abs=1)
    assert measured[ICE].mean() > 0.9


def test_a_lake_is_not_measured(moved):
    assert bands_of(Path(moved.folder, "displacement.tif"))[3][LAKE].mean() < 0.2


def test_there_is_no_motion_under_either_mask_or_beyond_the_template(moved):
    expected = np.zeros((SIDE, SIDE), bool)
    expected[20:50, 30:60] = expected[90:140, 40 - MISPLACED : 80 - MISPLACED] = expected[:, -MISPLACED:] = True
    unsure = np.zeros_like(expected)  # the ice's own motion moves these edges
    unsure[80:150, 24:32] = unsure[80:150, 64:72] = unsure[:, -MISPLACED - 4 : -MISPLACED + 1] = True
    unsure[[0, 89, 90, 139, 140, -1]] = unsure[160:, 130:] = True
    for band in bands_of(Path(moved.folder, "displacement.tif")):
        np.testing.assert_array_equal(np.isnan(band)[~unsure], expected[~unsure])


def test_dates_in_the_names_give_velocity_in_a_folder_that_can_move(moved):
    velocity = moved.velocity
    assert (velocity.days, velocity.unit) == (731, "m/yr")
    assert velocity.fastest == pytest.approx(SLIP * PIXEL / 2, rel=0.15)
    assert velocity.median < 0.5
    shutil.copytree(moved.folder, "elsewhere")
    expected = bands_of("elsewhere/displacement.tif")
    expected[:3] *= 365.25 / 731
    np.testing.assert_allclose(bands_of("elsewhere/velocity.vrt"), expected, rtol=1e-5)
    with rasterio.open("elsewhere/velocity.vrt") as file:
        assert (file.transform, file.units[0], file.descriptions[3]) == (GRID, "metre/year", "measured")
        assert Path(file.files[1]).parent.name == "elsewhere"


def test_given_dates_win_and_an_earlier_template_reverses_the_velocity(glacier, moved):
    result = register(out="out", template_date="2019-07-02", **glacier)
    east, _, sigma, _ = bands_of("out/velocity.vrt")
    assert result.velocity.days == -365
    assert np.median(east[ICE]) == pytest.approx(-SLIP * PIXEL, abs=1)
    assert np.nanmin(sigma) > 0


def test_the_verdict_gives_the_motion_its_speed_and_what_was_not_measured(moved):
    def text(**shares):
        return verdict_on(replace(moved, verification=replace(moved.verification, **shares))).text

    assert text(displaced=0.25, largest=3.0, unverified=0.1).startswith(
        "25% of the ground has moved, by up to 3.0 px (30 m). "
        f"The fastest 1% exceeds {moved.velocity.fastest:.0f} m/yr. On 10% the motion could not be measured."
    )
    assert text(displaced=0.002).startswith("Under 1% of the ground has moved")
    assert text(displaced=0, unverified=0.5).startswith("No motion was found. On 50%")


def test_a_chance_match_on_ground_that_has_moved_is_no_misplacement(moved):
    registration = registration_of(moved)
    points = np.array([[150.0, 40.0], [150.0, 115.0]])  # on rock and on the ice, and both where the polynomial says
    found = registration.geometry.model.predict(points, np.zeros(2))
    matches = Matches(**dict.fromkeys((each.name for each in fields(Matches)), np.zeros(2)))
    offsets = offsets_of_matches(registration, replace(matches, template=points, reference=found), None)
    assert offsets.places[:, 1] == pytest.approx([40], abs=1)


def test_two_images_of_one_date_have_no_velocity(glacier, moved):
    assert register(out="out", template_date="2020-07-01", no_export=True, **glacier).velocity is None
