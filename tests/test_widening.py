"""The search that widens by itself, and what a refusal says, against the simulator's truth."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rasterio import Affine
from support import errors_of, noise, optical_pair, read, run_pair, save

from rae_core.experiments.simulation.capture import simulate_pair
from rae_core.experiments.simulation.far_off import turned
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.experiments.simulation.survey import unrelated_pair
from rae_core.geometry.viewing import View
from rae_tasks import register

CHIP = (200, 200)


def run_pictures(pair, **options):
    captures = {"reference": pair.reference, "template": pair.template}
    paths = [capture.write(Path(f"{role}.tif"), georeferenced=False) for role, capture in captures.items()]
    kinds = {f"{role}_kind": capture.sensor.kind for role, capture in captures.items()}
    return register(*paths, "out", **{"no_export": True, **kinds, **options})


def advice_of(result):
    return {name.replace("-", "_"): float(value) for name, value in re.findall(r"--(\S+) (\d+)", result.reason)}


@pytest.mark.parametrize(
    ("degrees", "scales", "mirrored", "shift"),
    [
        (131, (0.52, 0.52), False, (10, -20)),
        (-70, (1.9, 1.9), True, (0, 0)),
        (0, (1.7, 0.7), False, (20, 0)),
        (33, (0.8, 1.3), True, (0, 0)),
        (0, (1.0, 1.0), False, (150, 30)),
    ],
)
def test_pictures_register_at_any_turn_scale_and_overlap(degrees, scales, mirrored, shift):
    pair = turned(optical_pair(CHIP), degrees, scales, mirrored, shift)
    result = run_pictures(pair)
    error, sigma = errors_of(pair, result)
    assert error.max() < 0.5
    assert np.mean(error < 3 * sigma) > 0.85
    turn = result.diagnostics.turn
    assert (turn.degrees, *turn.scales, turn.mirrored) == pytest.approx((degrees, *scales, mirrored), abs=0.2)


def test_a_mirrored_and_turned_picture_is_exported_onto_the_reference():
    pair = turned(optical_pair(CHIP), 115, (0.6, 0.6), mirrored=True)
    result = run_pictures(pair, no_export=False)
    registered, reference = (read(path)[0] for path in ("out/registered.tif", "reference.tif"))
    valid = np.isfinite(registered)
    assert valid.mean() == pytest.approx(0.36, abs=0.02)
    assert np.corrcoef(registered[valid], reference[valid])[0, 1] > 0.7
    assert "mirrored top to bottom" in (Path(result.folder) / "report.html").read_text()


def test_the_light_on_a_turned_picture_is_given_on_the_dem():
    sensors = Sensor("dem"), Sensor("optical", sun=View(50, 215))
    pair = turned(simulate_pair(*sensors, Landscape(seed=3, relief=110), (260, 260)), 100, mirrored=True)
    result = run_pictures(pair)
    assert errors_of(pair, result)[0].max() < 0.4
    assert result.diagnostics.light == pytest.approx(215, abs=10)


def test_georeferenced_images_widen_their_shift_and_say_how_far_off_they_were():
    pair = optical_pair(shift=(150, -80))
    result = run_pair(pair)
    assert errors_of(pair, result)[0].max() < 0.2
    assert "off by 170 px (5,1" in result.warnings[-1]


def test_a_chip_far_off_in_a_large_scene_gets_a_wider_window_and_one_nearby_does_not():
    pixels, profile = read(optical_pair((600, 600)).reference.write(Path("part.tif")))
    scene = pixels.mean() + noise(5, 2400, 2400)
    scene[900:1500, 900:1500] = pixels
    reference = save("scene.tif", scene, profile)
    for claimed, widened in ((1130, False), (400, True)):
        transform = profile["transform"] * Affine.translation(claimed, 1100)
        chip = save("chip.tif", scene[1100:1300, 1100:1300], profile, transform=transform)
        result = register(reference, chip, "out", no_export=True)
        assert result.shift.pixels == pytest.approx((1100 - claimed, 0), abs=0.02)
        assert (np.prod(result.geometry.reference.grid.shape) > 0.4 * scene.size) == widened


@pytest.mark.parametrize(
    ("error", "limits", "run"),
    [
        ({"shift": (28, 0)}, {"max_shift": 15}, run_pair),
        ({"shift": (110, 0)}, {"max_shift": 40}, run_pair),
        ({"rotation": 40}, {}, run_pair),
        ({"rotation": 40, "scale": 1.3}, {"max_rotation": 10, "max_scale": 5}, run_pictures),
    ],
)
def test_a_limit_is_hard_and_its_refusal_names_one_that_works(error, limits, run):
    pair = optical_pair((260, 260), **error)
    refused = run(pair, **limits)
    assert (refused.status, refused.diagnostics.cause) == ("refused", "limit")
    assert errors_of(pair, run(pair, **advice_of(refused)))[0].max() < 0.3


def test_unrelated_pictures_that_share_a_street_grid_are_refused():
    assert run_pictures(unrelated_pair(9)).status == "refused"


def twelve_rows(pair):
    pair = optical_pair(shift=(1, 0), rotation=0, scale=1)
    return replace(pair, template=replace(pair.template, valid=lambda pixels: abs(pixels[..., 1] - 150) < 6))


def overcast(pair):
    return replace(
        pair, template=replace(pair.template, sensor=Sensor("optical", date=1, clouds=0.7), landscape=Landscape(7))
    )


def elsewhere(pair):
    return replace(pair, template=replace(pair.template, landscape=Landscape(7)))


@pytest.mark.parametrize(
    ("spoil", "cause"), [(twelve_rows, "thin overlap"), (overcast, "cloud"), (elsewhere, "no match")]
)
def test_a_refusal_names_its_cause(spoil, cause):
    result = run_pair(spoil(optical_pair((260, 260))))
    assert (result.status, result.diagnostics.cause) == ("refused", cause)


def test_noise_is_blamed_on_texture_and_a_tiled_scene_on_repetition():
    pixels, profile = read(optical_pair((260, 260)).reference.write(Path("reference.tif")))
    water = save("water.tif", 500 + 10 * noise(5, *pixels.shape), profile)
    assert register("reference.tif", water, "out", no_export=True).diagnostics.cause == "no texture"
    tiled = save("tiled.tif", np.tile(pixels[:37, :41], (7, 7)), profile)
    result = register(tiled, tiled, "out")
    assert result.diagnostics.cause == "repetition"
    assert "best candidate, not accepted" in Path("out/report.html").read_text()
