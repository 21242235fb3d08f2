"""The vertical fit, on differences whose truth is known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from rae_core.geometry.grid import mesh
from rae_core.stages.vertical.align import align_heights
from rae_core.stages.vertical.differences import Differences
from rae_core.stages.vertical.refine import plan_step

SIDE = 100
POINTS = mesh(np.arange(SIDE), np.arange(SIDE)) + 0.5
STEPS = np.array([[30.0, 0], [0, -30.0]])


def differences_of(values, slopes=(0.0, 0.0)):
    return Differences(POINTS, np.zeros((SIDE, SIDE)), np.broadcast_to(slopes, POINTS.shape), values, values)


def fitted(differences, mode="offset", slopes=(0.0, 0.0), plan_sigma=0.0):
    found = differences_of(differences, slopes)
    return align_heights(found, lambda points: np.full(len(points), plan_sigma**2), STEPS, mode)


def errors(seed, length=0):
    """Of 1 m, and of another 1 m that is correlated over `length` pixels."""
    random = np.random.default_rng(seed)
    white, wide = random.standard_normal((SIDE, SIDE)), random.standard_normal((2 * SIDE, 2 * SIDE))
    return white + gaussian_filter(wide, length, mode="wrap")[:SIDE, :SIDE] * 2 * np.sqrt(np.pi) * length


@pytest.mark.parametrize("mode", ["offset", "tilt"])
@pytest.mark.parametrize("taper", [1, 20])
def test_ground_that_thinned_does_not_pull_the_offset(mode, taper):
    thinning = 30 * np.clip((35 - POINTS[..., 0]) / taper, 0, 1)
    vertical = fitted(17 + errors(0) - thinning, mode)
    assert np.abs(vertical.plane.at(POINTS[:, 35:]) - 17).max() < 0.1
    assert 0.5 < vertical.stable_share < 0.67


def test_a_tilt_is_in_metres_per_kilometre_east_and_north():
    east, north = np.moveaxis((POINTS - SIDE / 2) @ STEPS.T, -1, 0) / 1000
    vertical = fitted(-300 + 4 * east - 2 * north + errors(1), "tilt")
    assert (vertical.offset, *vertical.tilt) == pytest.approx((-300, 4, -2), abs=0.05)
    assert vertical.nmad_before > 3 > 1.05 > vertical.nmad_after


@pytest.mark.parametrize("mode", ["offset", "tilt"])
def test_sigma_allows_for_correlated_error(mode):
    """The true error is twenty times that of independent pixels."""
    found = [fitted(errors(seed, 6), mode) for seed in range(24)]
    ratio = np.sqrt(np.mean([each.offset**2 for each in found]) / np.mean([each.sigma**2 for each in found]))
    assert 0.5 < ratio < 1.3
    assert np.mean([abs(each.offset) < 2 * each.sigma for each in found]) > 0.85
    assert 0.01 <= fitted(errors(0), mode).sigma < 0.06


def test_on_one_slope_an_error_in_plan_is_one_in_height():
    assert fitted(errors(2), slopes=(10.0, 0.0), plan_sigma=0.05).sigma == pytest.approx(0.5, rel=0.01)


def test_slopes_give_the_error_in_plan_whatever_the_tilt_and_the_thinning():
    slopes = 15 * np.stack([errors(4, 3), errors(5, 3)], axis=-1)
    terms = np.concatenate([np.ones((SIDE, SIDE, 1)), POINTS / 50 - 1], axis=-1)
    truth = np.array([[0.06, -0.03], [0.02, 0.0], [0.0, 0.01]])
    others = 17 + 3 * terms[..., 1] + errors(6) - 30 * (POINTS[..., 0] < 20)
    step = plan_step(differences_of(others + np.sum(slopes * (terms @ truth), axis=-1), slopes), terms, 0)
    assert step == pytest.approx(truth, abs=0.005)
    assert plan_step(differences_of(others, slopes), terms, 0) is None


def test_identical_dems_and_scattered_voids():
    differences = np.where(errors(3) > 0, np.nan, 0.0)
    vertical = fitted(differences)
    assert (vertical.offset, vertical.nmad_after, vertical.stable_share) == (0, 0, 1)
    assert vertical.sigma < 0.01
