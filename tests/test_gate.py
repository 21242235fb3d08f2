"""Pairs that each search finds. The gate asks its questions whichever search proposed."""

from pathlib import Path

import numpy as np
import pytest
import routes
from rasterio import Affine
from scenes import GRID, ground, run, write
from support import errors_of, noise, save

from rae_core.experiments.simulation.series import simulate_series
from rae_core.stages.coarse import searches
from rae_tasks import register


def picture(name, pixels):
    return save(name, pixels.astype("float32"), {"driver": "GTiff"})


def framed(pixels):
    """With a dark border, fiducial marks, and a line of lettering in the border."""
    pixels, dark, bright = pixels.copy(), pixels.min() - 3000, pixels.max()
    inside = np.pad(np.ones(np.subtract(pixels.shape, 40), bool), 20)
    pixels[~inside] = dark
    for row in (8, len(pixels) // 2, -12):
        for col in (8, -12):
            pixels[row : row + 4, col - 5 : col + 9] = bright
    pixels[4:14, 40:200] = np.where(noise(0, 5, 80).repeat(2, 0).repeat(2, 1) > 0, bright, dark)
    return pixels


def lettered(pixels):
    """With a caption burnt into its middle."""
    pixels = pixels.copy()
    letters = noise(1, 12, 60).repeat(3, 0).repeat(3, 1) > 0
    pixels[110:146, 40:220] = np.where(letters, pixels.max(), pixels.min())
    return pixels


@pytest.mark.parametrize("mark", [framed, lettered])
def test_marks_that_are_not_ground_hold_no_alignment(mark):
    def marked(seed):
        images = (mark(ground(seed=each, side=260)) + 20 * noise(n, 260, 260) for n, each in enumerate((0, seed)))
        return register(*map(picture, ("a.tif", "b.tif"), images), "out", no_export=True)

    assert marked(seed=1).diagnostics.cause == "not ground"
    assert marked(seed=0).shift.pixels == pytest.approx((0, 0), abs=0.05)


def test_a_rim_of_land_around_a_lake_is_ground():
    def shore(name, seed):
        pixels = ground(side=260)
        pixels[26:-26, 26:-26] = pixels.min()
        return write(name, pixels + 20 * noise(seed, 260, 260))

    assert register(shore("a.tif", 1), shore("b.tif", 2), "out", no_export=True).registered


def test_a_chip_in_a_large_scene_is_asked_about_repetition_and_limits():
    def placed(scene, claimed, **options):
        chip = scene[500:700, 500:700] + 20 * noise(1, 200, 200)
        paths = write("scene.tif", scene), write("chip.tif", chip, GRID * Affine.translation(*claimed))
        return register(*paths, "out", no_export=True, **options)

    assert placed(np.tile(ground(side=60), (20, 20)), (505, 497)).diagnostics.cause == "repetition"
    scene = np.pad(ground(side=300), 450, "linear_ramp", end_values=3000) + 20 * noise(0, 1200, 1200)
    turned = GRID * Affine.translation(500, 500) * Affine.rotation(1.5, (100, 100))
    paths = write("scene.tif", scene), write("chip.tif", scene[500:700, 500:700], turned)
    assert register(*paths, "out", no_export=True, max_rotation=0.1).diagnostics.cause == "limit"


def test_a_faint_match_under_cloud_is_not_taken_for_repetition():
    paths = simulate_series(114, 5, (160, 160)).write(Path())[3:]
    options = {"reference_kind": "optical", "template_kind": "optical", "max_shift": 20, "no_export": True}
    options |= {"max_rotation": 1, "max_scale": 1}
    assert register(*paths, "out", **options).registered


def test_wide_bends_register_with_a_sigma_that_covers_them():
    pair = routes.warped(8, 27)
    error, sigma = errors_of(pair, register(*pair.write(Path()), "out", no_export=True))
    assert np.mean(error < 2.448 * sigma) > 0.85


def test_a_turned_picture_registers():
    turn = register(*routes.turned_picture(Path()), "out", no_export=True).diagnostics.turn
    assert (abs(turn.degrees), *turn.scales) == pytest.approx((131, 0.8, 0.8), rel=0.01)


def test_an_upright_picture_is_spared_the_wide_search(monkeypatch):
    monkeypatch.setattr(searches, "best_of_sweeps", lambda *_: pytest.fail("the wide search ran"))
    paths = picture("a.tif", ground(side=260)), picture("b.tif", ground(7, 4, side=260))
    assert register(*paths, "out", no_export=True).shift.pixels == pytest.approx((7, 4), abs=0.05)


def test_sigma_covers_roofs_that_each_lean_their_own_way():
    pair = routes.warped(3.2, 3)
    result = register(*pair.write(Path()), "out", no_export=True)
    error, sigma = errors_of(pair, result)
    assert np.mean(error < 2.448 * sigma) > 0.85
    assert any("only as a whole" in warning for warning in result.warnings)


def test_small_bends_are_followed():
    pair = routes.warped(2, 10)
    error, sigma = errors_of(pair, register(*pair.write(Path()), "out", no_export=True, model="field"))
    assert np.median(error) < 1
    assert np.mean(error < 2.448 * sigma) > 0.85
    assert sigma.mean() < 1.5


def test_a_chip_of_64_pixels_registers_and_an_unrelated_one_does_not():
    chip = ground(side=64) + 20 * noise(1, 64, 64)
    assert run(chip, ground(2, 1, side=64) + 20 * noise(2, 64, 64)).shift.pixels == pytest.approx((2, 1), abs=0.1)
    assert not run(chip, ground(2, 1, seed=9, side=64)).registered
