"""Whole registrations against the simulator's truth."""

import functools
from dataclasses import replace
from itertools import starmap
from pathlib import Path

import numpy as np
import pytest
from support import SHAPE, errors_of, optical_pair, rae, read, run_pair, save

from rae_core.experiments.simulation.capture import misplacement, simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor
from rae_core.experiments.simulation.survey import MODALITIES, random_pair, unrelated_pair
from rae_core.geometry.viewing import View
from rae_tasks import RefusedError, register

HILLS = Landscape(seed=3, relief=110)


def scene(reference, template, landscape=HILLS, shape=(420, 440), **error):
    error = {"shift": (70, -70), "rotation": 1.8, "scale": 0.973} | error
    return simulate_pair(reference, template, landscape, shape, misplacement(shape, **error))


@functools.cache
def with_no_option(reference, template):
    """The result, and at each check point its error and sigma."""
    pair, folder = (
        scene(Sensor(reference), Sensor(template, date=1, change=0.3, infrared=1.0)),
        Path(reference + template),
    )
    folder.mkdir()
    result = register(*pair.write(folder), folder / "out", no_export=True)
    return result, *errors_of(pair, result)


@pytest.mark.parametrize(("reference", "template"), MODALITIES)
def test_every_pair_of_modalities_registers_with_no_option(reference, template):
    result, error, sigma = with_no_option(reference, template)
    assert [image.kind for image in result.inputs.values()] == [reference, template]
    # Shadow and layover put the two images' own edges 0.2 px apart, which leaves no room for noise at a corner.
    assert (error.mean() if {reference, template} == {"optical", "sar"} else error.max()) < 0.3
    assert np.mean(error < 2.448 * sigma) > 0.9
    assert 0.15 < np.sqrt(np.mean((error / sigma) ** 2) / 2) < 2.5
    assert not result.warnings


def test_sigma_is_sharp_over_all_modalities():
    """One scene's error is mostly one shared shift, which chance may make small. Nine together must be near sigma."""
    squares = [np.mean((error / sigma) ** 2) / 2 for _, error, sigma in starmap(with_no_option, MODALITIES)]
    assert 0.45 < np.sqrt(np.mean(squares)) < 1.3


@pytest.mark.parametrize("scale", ["power", "db"])
def test_radar_in_any_scale(scale):
    pair = scene(Sensor("optical"), Sensor("sar", radar_scale=scale))
    assert errors_of(pair, run_pair(pair))[0].mean() < 0.3


def test_the_sun_is_fitted_or_taken_as_given():
    pair = scene(Sensor("dem"), Sensor("optical", sun=View(50, 215)))
    assert run_pair(pair).diagnostics.light == pytest.approx(215, abs=8)
    assert run_pair(pair, template_sun_azimuth=215).diagnostics.light == pytest.approx(215)


@pytest.mark.parametrize(
    ("error", "options"),
    [
        ({"shift": (400, -300)}, {"max_shift": 500}),
        ({"shift": (20, 10), "rotation": -11}, {"max_rotation": 12, "max_shift": 30}),
        ({"shift": (20, 10), "scale": 1.14}, {"max_scale": 15, "max_shift": 30}),
    ],
)
def test_larger_errors_are_found_when_asked_for_and_refused_otherwise(error, options):
    pair = optical_pair((800, 800) if options["max_shift"] > 100 else SHAPE, **error)
    assert errors_of(pair, run_pair(pair, **options))[0].max() < 0.2
    assert run_pair(pair, max_shift=30, max_rotation=2, max_scale=3).status == "refused"


@pytest.mark.parametrize("number", [0, 1, 9, 13, 14, 18, 20, 26])
def test_unrelated_images_are_refused(number):
    result = run_pair(unrelated_pair(number))
    assert result.status == "refused"
    with pytest.raises(RefusedError, match="refusal"):
        result.transform([[1, 1]])


@pytest.mark.parametrize("number", [9, 13])
def test_the_papers_method_refuses_a_street_grid_that_unrelated_images_share(number):
    assert run_pair(unrelated_pair(number), preset="paper", max_shift=125).status == "refused"


def test_the_papers_method_warns_of_a_misfit_and_keeps_its_sigma():
    pair = optical_pair((700, 300), shift=(9, 20), rotation=0.1, bend=2.0)
    warned, silent = (run_pair(pair, preset="paper", max_shift=30, misfit=mode) for mode in (None, "ignore"))
    assert errors_of(pair, warned)[0].max() > 1
    assert "sigma is too small" in warned.warnings[0]
    assert (silent.sigma, silent.warnings) == (warned.sigma, [])


def test_the_papers_method_warns_of_raw_heights():
    optical_and_dem = random_pair(2009)
    assert "Raw heights" in run_pair(optical_and_dem, preset="paper", max_shift=125).warnings[-1]


def test_a_given_start_keeps_gradient_features_and_fitted_relief():
    pair = scene(
        Sensor("dem"), Sensor("optical", view=View(20, 100), orthorectified=False), shift=(3, 2), rotation=0, scale=1
    )
    result = run_pair(pair, start="georeferencing", max_shift=10, min_vote=1000)
    assert result.diagnostics.features == "gradient"
    assert result.diagnostics.relief_lean
    assert errors_of(pair, result)[0].max() < 0.3


def test_the_papers_strategy_can_start_from_the_vote():
    pair = optical_pair(rotation=1.5)
    result = run_pair(pair, preset="paper", start="vote", strategy="paper", max_shift=40)
    assert result.diagnostics.features == "intensity"
    assert errors_of(pair, result)[0].max() < 0.2


def test_a_street_grid_does_not_hide_the_true_alignment():
    pair = scene(Sensor("optical"), Sensor("optical", date=1, change=0.5), replace(HILLS, streets=600))
    result = run_pair(pair)
    assert errors_of(pair, result)[0].max() < 0.1
    assert not result.warnings


@pytest.mark.parametrize("nuisance", [{"clouds": 0.3}, {"snow": 0.3}, {"change": 0.9}, {"ice": 0.3, "flow": 60}])
def test_weather_change_and_moving_ice_do_not_bend_the_result(nuisance):
    pair = scene(Sensor("optical"), Sensor("optical", date=1, **nuisance), replace(HILLS, water=0.2), (600, 600))
    result = run_pair(pair)
    assert errors_of(pair, result)[0].max() < 0.1
    assert any("does not fit" in warning for warning in result.warnings) == ("ice" in nuisance)


def test_a_bent_strip_needs_order_two_and_order_one_says_so():
    pair = optical_pair((1800, 200), shift=(9, 40), rotation=0.1, bend=6.0)
    chosen = run_pair(pair, order="auto")
    assert chosen.order == 2
    assert errors_of(pair, chosen)[0].max() < 0.1
    forced = run_pair(pair, order=1)
    error, sigma = errors_of(pair, forced)
    assert error.max() > 2
    assert np.all(error < 3 * sigma)
    assert "--order auto" in forced.warnings[0]


def test_matches_in_one_corner_are_reported_and_widen_the_map():
    pair = optical_pair((600, 600))
    reference, template = pair.write(Path())
    pixels, profile = read(template)
    foreign = optical_pair((600, 600), seed=9).template.render().astype("float32")
    foreign[:260, :260] = pixels[:260, :260]
    result = register(reference, save("corner.tif", foreign, profile), "out", no_export=True)
    error, sigma = errors_of(pair, result)
    assert any("cover only" in warning for warning in result.warnings)
    assert sigma[-1] > 5 * sigma[10]
    assert np.all(error < 4 * sigma)


def test_max_sigma_turns_too_little_accuracy_into_a_refusal(easy, registered):
    def status(limit):
        cache = Path(registered.folder) / "stages"
        return rae("register", *easy[1:], "--out", "out", "--cache", cache, "--no-export", "--max-sigma", limit)

    assert status(1.01 * registered.sigma.maximum).status == 0
    refused = status(0.99 * registered.sigma.maximum)
    assert refused.status == 3
    assert "--max-sigma" in refused.out


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_papers_method_at_its_widest_zone(order):
    pair = optical_pair((500, 500), shift=(85, -80), rotation=0.1, bend=order - 1)
    result = run_pair(pair, preset="paper", max_shift=125, order=order)
    assert np.mean(errors_of(pair, result)[0]) < 0.25
    assert result.covariance.shape == ((order + 1) * (order + 2) // 2,) * 2


def test_the_dense_bound_gives_the_same_answer():
    pair = optical_pair((110, 110), shift=(2.3, -1.4))
    dense, spectral = (run_pair(pair, bound=bound, max_shift=5) for bound in ("dense", "spectral"))
    assert dense.shift.pixels == pytest.approx(spectral.shift.pixels, abs=0.02)
    assert dense.shift.pixels != spectral.shift.pixels


@pytest.mark.parametrize("preset", ["paper", "default"])
@pytest.mark.parametrize("tilted", ["template", "reference"])
def test_an_off_nadir_view_of_hills_needs_relief_correction(preset, tilted):
    sensors = {"reference": Sensor("optical"), "template": Sensor("optical")}
    sensors[tilted] = Sensor("optical", view=View(30, 100), orthorectified=False)
    pair = scene(**sensors, shift=(40, -30), rotation=0.1, scale=1.0)
    if tilted == "reference":  # the DEM agrees with the image that has no relief
        pair = replace(
            pair,
            reference=replace(pair.reference, error=pair.template.error),
            template=replace(pair.template, error=None),
        )
    dem = pair.elevation().write(Path("dem.tif"))
    corrected = run_pair(pair, preset=preset, max_shift=60, dem=dem, **{f"{tilted}_view": (30, 100)})
    assert errors_of(pair, corrected)[0].max() < 0.5
    assert corrected.inputs[tilted].relief.startswith("removed")
    plain = run_pair(pair, preset=preset, max_shift=60)
    assert not plain.registered or errors_of(pair, plain)[0].max() > 2


@pytest.mark.parametrize("kinds", [("dem", "sar"), ("sar", "dem"), ("optical", "sar")])
def test_relief_is_fitted_when_the_geometry_is_unknown(kinds):
    view = View(38, 260)
    pair = scene(
        *(Sensor(kind, view=view, orthorectified=kind != "sar") for kind in kinds),
        replace(HILLS, relief=80),
        rotation=0.3,
        scale=1.0,
    )
    result = run_pair(pair, dem=None if "dem" in kinds else pair.elevation().write(Path("dem.tif")))
    error, sigma = errors_of(pair, result)
    assert np.mean(error) < (0.25 if "dem" in kinds else 0.3)
    assert np.mean(error < 3 * sigma) > 0.85
    sign = 1 if kinds[0] == "sar" else -1
    assert result.diagnostics.relief_lean == pytest.approx(sign * np.array(view.parallax("sar")), abs=0.05)
    assert result.covariance.shape == (4, 4)
