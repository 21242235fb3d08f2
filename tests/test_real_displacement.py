"""Roofs, ice, creep and faults, against the simulator's truth."""

import functools

import numpy as np
import pytest
from scenes import GRID, ground, run, write
from scipy import ndimage
from support import noise, run_pair

from rae_core.experiments.simulation.scenes import scene
from rae_core.passes import check
from rae_tasks.outputs.result import registration_of

CIRCLE = 2.448
SIDE = 300


def scored(pair, result):
    """At many points: the error, sigma, and how far the ground lies from the polynomial."""
    assert result.registered, result.reason
    registration, (pixels, truth) = registration_of(result), pair.check_points(48)
    error = np.linalg.norm(registration.to_reference(pixels) - truth, axis=1)
    moved = np.linalg.norm(type(registration)(registration.geometry).to_reference(pixels) - truth, axis=1)
    return error, registration.sigma(pixels), moved


def wrong(error, sigma):
    return np.mean(error > np.maximum(1, 5 * sigma))


@pytest.mark.parametrize("kind", ["buildings", "narrow_ice", "fast_ice", "creep", "fault"])
def test_the_polynomial_owns_up_and_the_field_follows(kind):
    pair = scene(kind, 0)
    for model in ("polynomial", "field"):
        error, sigma, moved = scored(pair, run_pair(pair, model=model))
        # The stable ground shares one error, so only many scenes can tell whether its circle holds.
        assert np.mean((error < CIRCLE * sigma)[moved > 0.25]) > 0.9
        assert wrong(error, sigma) < 0.015
        assert np.median(error[moved < 0.25]) < 0.1
    assert np.median(error[moved > 1]) < np.median(moved[moved > 1]) / 5


def test_sigma_is_sharp_on_plain_textures():
    ratios = []
    for number in range(6):
        pair = scene("plain", number)
        error, sigma, _ = scored(pair, run_pair(pair))
        ratios.append(np.mean(error**2) / 2 / np.mean(sigma**2))
    assert 0.7 < np.sqrt(np.mean(ratios)) < 1.3


def speckle(seed=0):
    return ndimage.gaussian_filter(noise(seed, SIDE, SIDE), 1.0) * 3000


def displaced(pixels, cols, rows=0):
    """The image whose pixel at x shows what lies at x + (cols, rows) in `pixels`."""
    down, across = np.indices(pixels.shape)
    return ndimage.map_coordinates(pixels, [down + rows, across + cols], order=5, mode="reflect") + 10 * noise(
        7, *pixels.shape
    )


def offsets(result, points):
    """(n, 2): how far template points lie from their own place in the reference, and (n,) sigma."""
    x, y, sigma = result.transform(points).T
    return np.column_stack(~GRID * (x, y)) - points, sigma


@functools.cache
def lattice(left=20, right=280, top=20, bottom=280):
    return np.stack(np.meshgrid(np.arange(left, right, 3), np.arange(top, bottom, 3)), -1).reshape(-1, 2) + 0.5


def test_ripples_of_24_pixels_are_followed():
    def ripple(rows):
        return 0.5 * np.sin(2 * np.pi * (rows[..., 0] + rows[..., 1]) / 24 / np.sqrt(2))

    centres = np.moveaxis(np.indices((SIDE, SIDE)), 0, -1) + 0.5
    found, sigma = offsets(run(speckle(), displaced(speckle(), ripple(centres)), model="field"), lattice())
    error = np.hypot(found[:, 0] - ripple(lattice()), found[:, 1])
    assert np.median(error) < 0.08
    assert np.mean(error < CIRCLE * sigma) > 0.9


def tongue(travel):
    """A band of 70 rows that has moved along itself."""
    return displaced(speckle(), travel * (abs(np.arange(SIDE) - 150) < 35)[:, None])


def test_max_motion_sets_the_reach_and_ground_beyond_it_is_not_measured():
    on_ice = lattice(30, 180, 130, 170)
    followed = run(speckle(), tongue(100), model="field")
    assert np.median(offsets(followed, on_ice)[0][:, 0]) == pytest.approx(100, abs=0.1)
    missed = run(speckle(), tongue(100), model="field", max_motion=30)
    assert missed.verification.displaced < 0.02
    assert missed.verification.unverified > 0.2


def slipped(slip, share):
    """The top `share` of the rows has slipped against the rest."""
    return displaced(speckle(), slip * (np.arange(SIDE) < share * SIDE)[:, None])


def test_a_fault_does_not_shear_the_polynomial_and_the_larger_side_is_the_datum():
    result = run(speckle(), slipped(1.0, 0.4))
    assert np.abs(offsets(result, lattice(top=150))[0]).max() < 0.05
    assert "lower part" in result.verification.datum


def test_stable_ground_sets_the_datum_even_if_it_is_the_smaller_side():
    stable = write("stable.tif", np.repeat(np.arange(SIDE)[:, None] < 90, SIDE, axis=1).astype("uint8"))
    rigid = run(speckle(), slipped(3.0, 0.35), stable=stable)
    assert offsets(rigid, lattice())[0][:, 0] == pytest.approx(3, abs=0.1)
    dense = run(speckle(), slipped(3.0, 0.35), stable=stable, model="field")
    assert np.median(registration_of(dense).motion(lattice(top=150))[:, 0]) == pytest.approx(30, abs=1)


def test_order_zero_fits_a_shift_alone_and_sigma_holds_the_rest():
    stretch = (np.arange(SIDE) - SIDE / 2) * 0.006
    result = run(ground(side=SIDE), displaced(ground(side=SIDE), 2 + stretch), order=0)
    found, sigma = offsets(result, lattice())
    assert result.order == 0
    assert np.ptp(found, axis=0).max() < 1e-3
    assert found[0, 0] == pytest.approx(2, abs=0.1)
    assert np.mean(np.abs(found[:, 0] - 2 - (lattice()[:, 0] - SIDE / 2) * 0.006) < CIRCLE * sigma) > 0.9


def test_in_a_town_little_error_lies_outside_the_circle():
    pair = scene("buildings", 0)
    error, sigma, _ = scored(pair, run_pair(pair, model="field"))
    assert np.mean(np.maximum(error - CIRCLE * sigma, 0)) < 0.1


def test_bent_ground_may_hide_ripples():
    down, across = np.indices((SIDE, SIDE)) + 0.5

    def truth(x, y):
        return np.sin(x / 40) + np.sin(y / 50) + 0.12 * np.sin((x + y) / 3)

    template = displaced(speckle(), truth(across, down)) + 300 * noise(3, SIDE, SIDE)
    found, sigma = offsets(run(speckle(), template, model="field"), lattice())
    assert np.mean(np.hypot(found[:, 0] - truth(*lattice().T), found[:, 1]) < CIRCLE * sigma) > 0.9


@pytest.mark.parametrize("most_crops", [8, 0])
def test_a_scene_too_large_to_check_in_one_piece_owns_up_to_a_small_slide(most_crops, monkeypatch):
    monkeypatch.setattr(check, "FIELD", check.FIELD._replace(check_area=SIDE**2 - 1, crop=128, most_crops=most_crops))
    down, across = np.indices((SIDE, SIDE))
    result = run(speckle(), displaced(speckle(), 3.0 * ((abs(down - 200) < 24) & (abs(across - 120) < 24))))
    assert result.verification.cell == pytest.approx(16)
    assert 0.9 < result.verification.verified < 0.99
    assert CIRCLE * offsets(result, lattice(108, 132, 188, 212))[1].min() > 3
    assert offsets(result, lattice(220, 280, 20, 100))[1].max() < 0.05


def test_along_a_straight_edge_sigma_holds_the_motion_of_the_scene():
    """The lower part has stripes alone, and has slid along them by as much as the upper part bends."""
    rows = np.arange(SIDE)[:, None]
    pixels = np.where(rows < 170, speckle(), 2 * speckle()[:, :1])
    result = run(
        pixels, displaced(pixels, np.where(rows < 170, 4 * np.sin(rows / 20) * np.sin(rows.T / 20), -3)), model="field"
    )
    found, sigma = offsets(result, lattice(top=230))
    assert "aperture" in result.sigma_terms
    assert np.mean(np.hypot(found[:, 0] + 3, found[:, 1]) < CIRCLE * sigma) > 0.9
