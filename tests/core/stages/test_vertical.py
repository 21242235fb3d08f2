"""The vertical fit, on differences whose truth is known. Each of its rules has a scene here that needs it."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from rae_core.geometry.grid import mesh
from rae_core.stages.vertical.align import align_heights
from rae_core.stages.vertical.cells import Cells
from rae_core.stages.vertical.differences import Dem, DemPair, Differences, sample_differences
from rae_core.stages.vertical.refine import plan_step
from rae_core.stages.vertical.surface import SurfaceProblem

SIDE = 80
POINTS = mesh(np.arange(SIDE), np.arange(SIDE)) + 0.5
U, V = np.moveaxis(POINTS / (SIDE / 2) - 1, -1, 0)
DOME = 1 - (U**2 + V**2) / 2  # 1 at the centre, and 0 at the corners
STEPS = np.array([[30.0, 0], [0, -30.0]])


def errors(seed, length=0):
    """Of 1 m, and of another 1 m that is correlated over `length` pixels."""
    random = np.random.default_rng(seed)
    white, wide = random.standard_normal((SIDE, SIDE)), random.standard_normal((2 * SIDE, 2 * SIDE))
    return white + gaussian_filter(wide, length, mode="wrap")[:SIDE, :SIDE] * 2 * np.sqrt(np.pi) * length


HILLS = 1000 + 200 * (errors(99, 8) - errors(99))


def problem_of(values, heights=HILLS, slopes=(0.0, 0.0)):
    valid = np.isfinite(values)
    slopes = np.broadcast_to(slopes, POINTS.shape)[valid]
    return SurfaceProblem(
        Differences(np.argwhere(valid), POINTS[valid], heights[valid], slopes, values[valid], values[valid])
    )


def aligned(values, mode="offset", plan_sigma=0.0, **ground):
    return align_heights(problem_of(values, **ground), lambda at: np.full(len(at), plan_sigma**2), STEPS, mode)


def fitted(*arguments, **options):
    return aligned(*arguments, **options)[0]


def error_over_sigma(found):
    return np.sqrt(np.mean([each.offset**2 for each in found]) / np.mean([each.sigma**2 for each in found]))


@pytest.mark.parametrize("mode", ["offset", "tilt", "surface"])
@pytest.mark.parametrize("taper", [1, 16])
def test_ground_that_thinned_does_not_pull_the_offset(mode, taper):
    thinning = 30 * np.clip((28 - POINTS[..., 0]) / taper, 0, 1)
    vertical, warning = aligned(17 + errors(0) - thinning, mode)
    assert np.abs(vertical.plane.at(POINTS[:, 28:]) - 17).max() < 0.1
    assert 0.5 < vertical.stable_share < 0.67
    assert (vertical.dome, vertical.scale) == (None, None)
    assert "real change" in warning


def test_the_faint_edge_of_a_change_is_left_out_too():
    thinning = np.select([POINTS[..., 0] < 30, POINTS[..., 0] < 35], [30, 0.6])
    assert fitted(errors(0) - thinning).offset == pytest.approx(0, abs=0.035)


def test_blunders_cost_only_their_own_cells_and_lone_spikes_nothing():
    cols, rows = np.moveaxis(POINTS // 5, -1, 0)
    spikes = np.random.default_rng(0).random((SIDE, SIDE)) < 0.05
    vertical = fitted(errors(0) + 50 * ((cols % 4 == 1) & (rows % 4 == 1)) + 40 * spikes)
    assert vertical.offset == pytest.approx(0, abs=0.04)
    assert vertical.stable_share > 0.9


def test_scattered_trees_do_not_raise_the_offset():
    trees = np.random.default_rng(0).random((SIDE, SIDE)) < 0.3
    assert fitted(errors(0) + 8 * trees).offset == pytest.approx(0, abs=0.05)


def test_with_patches_of_change_everywhere_the_ground_between_them_is_used():
    cols, rows = np.moveaxis(POINTS // 5, -1, 0)
    vertical = fitted(3 + errors(0) - 30 * (((cols + 3) % 4 < 2) & ((rows + 3) % 4 < 2)))
    assert vertical.offset == pytest.approx(3, abs=0.05)


def test_a_tilt_is_in_metres_per_kilometre_east_and_north():
    east, north = np.moveaxis((POINTS - SIDE / 2) @ STEPS.T, -1, 0) / 1000
    vertical = fitted(-300 + 4 * east - 2 * north + errors(1), "tilt")
    assert (vertical.offset, *vertical.tilt) == pytest.approx((-300, 4, -2), abs=0.05)
    assert vertical.nmad_before > 3 > 1.05 > vertical.nmad_after


@pytest.mark.parametrize(("dome", "scale"), [(8, None), (None, 0.03), (-8, -0.03)])
def test_a_surface_removes_a_dome_and_a_scale_if_they_are_there_and_keeps_the_change(dome, scale):
    thinned = (abs(U - 0.4) < 0.3) & (abs(V) < 0.5)
    differences = 5 + (dome or 0) * DOME + (scale or 0) * HILLS + errors(2) - 20 * thinned
    vertical, _ = aligned(differences, "surface")
    assert vertical.dome == (dome and pytest.approx(dome, abs=0.3))
    assert vertical.scale == (scale and pytest.approx(scale, abs=5e-4))
    left = vertical.plane.corrected(HILLS + differences, POINTS) - HILLS
    assert (left[~thinned].mean(), left[~thinned].std()) == pytest.approx((0, 1), abs=0.06)
    assert left[thinned].mean() == pytest.approx(-20 / (1 + (scale or 0)), abs=0.15)


def test_on_a_lone_mountain_a_dome_or_a_scale_is_removed_though_neither_can_be_told_from_the_other():
    mountain = 1000 * DOME + errors(3, 2)
    assert fitted(8 * DOME + errors(2), "surface", heights=mountain).nmad_after < 1.05


def test_noise_in_the_reference_is_no_scale_on_flat_land():
    plain, noise = HILLS / 100, errors(4)
    assert fitted(-noise, "surface", heights=plain + noise).scale is None


@pytest.mark.parametrize(
    ("structure", "words"),
    [
        (1.5 * U, "a tilt .* --vertical tilt"),
        (4 * DOME, "a dome .* --vertical surface"),
        (0.005 * HILLS, "a scale of heights .* --vertical surface"),
        (3 * np.sin(12 * V), "stripes"),
        (6 * (U + V > 0.6), "a seam"),
    ],
)
def test_structure_that_is_left_is_warned_of(structure, words):
    assert re.search(words, aligned(structure + errors(5))[1])


def test_noise_and_shapes_that_are_removed_or_slight_give_no_warning():
    assert aligned(errors(5))[1] is None
    assert aligned(errors(5) + 0.3 * U)[1] is None
    assert aligned(errors(5) + 6 * ((U > 0.6) & (V > 0.6)))[1] is None
    assert aligned(errors(5) + 3 * U + 8 * DOME + 0.03 * HILLS, "surface")[1] is None


def test_sigma_allows_for_correlated_error_which_passes_for_no_shape():
    """The true error is fifteen times that of independent pixels."""
    found = [fitted(errors(seed, 5), "surface") for seed in range(20)]
    assert 0.5 < error_over_sigma(found) < 1.3
    assert np.mean([abs(each.offset) < 2 * each.sigma for each in found]) > 0.85
    assert sum(bool(each.dome or each.scale) for each in found) <= 1
    assert 0.01 <= fitted(errors(0)).sigma < 0.06


def test_a_patch_too_small_for_a_variogram_has_an_honest_sigma():
    patch = np.where((POINTS < 15).all(axis=-1), 0, np.nan)
    assert error_over_sigma([fitted(errors(seed, 2) + patch, "tilt") for seed in range(30)]) < 1.2


def test_on_one_slope_an_error_in_plan_is_one_in_height():
    assert fitted(errors(2), slopes=(10.0, 0.0), plan_sigma=0.05).sigma == pytest.approx(0.5, rel=0.01)


def test_slopes_give_the_error_in_plan_whatever_the_shapes_and_the_thinning():
    slopes = 15 * np.stack([errors(4, 3), errors(5, 3)], axis=-1)
    terms = np.stack([np.ones_like(U), U, V], axis=-1)
    truth = np.array([[0.06, -0.03], [0.02, 0.0], [0.0, 0.01]])
    others = 17 + 3 * U + 8 * DOME + 0.03 * HILLS + errors(6) - 30 * (U < -0.6)
    misplaced = others + np.sum(slopes * (terms @ truth), axis=-1)
    assert plan_step(problem_of(misplaced, slopes=slopes), terms.reshape(-1, 3)) == pytest.approx(truth, abs=0.005)
    assert plan_step(problem_of(others, slopes=slopes), terms.reshape(-1, 3)) is None
    assert plan_step(problem_of(misplaced, slopes=(np.nan, np.nan)), terms.reshape(-1, 3)) is None


def test_identical_dems_and_scattered_voids():
    vertical, warning = aligned(np.where(errors(3) > 0, np.nan, 0.0), "surface")
    assert (vertical.offset, vertical.nmad_after, vertical.stable_share, warning) == (0, 0, 1, None)
    assert vertical.sigma < 0.01


def test_large_dems_are_sampled_sparsely_but_thin_ground_in_full_and_in_few_cells():
    heights = np.add.outer(np.arange(1300.0), np.arange(1100.0)).astype(np.float32)
    roads = np.zeros(heights.shape, bool)
    roads[1::100], roads[:, 1::100] = True, True
    dems = Dem(heights.shape, lambda window: heights[window]), Dem(heights.shape, lambda window: heights[window] + 2)
    pair = DemPair(*dems, *[lambda pixels: pixels] * 4)

    everywhere = sample_differences(pair)
    assert (everywhere.stride, everywhere.area) == (2, pytest.approx(heights.size, rel=0.01))
    on_roads = sample_differences(pair, lambda window: ~roads[window])
    assert (on_roads.stride, on_roads.area) == (1, pytest.approx(roads.sum(), rel=0.01))
    assert len(Cells.of(on_roads.indices).places) <= 1024
    for found in (everywhere, on_roads):
        np.testing.assert_allclose(found.after, 2, atol=0.01)
        np.testing.assert_allclose(found.heights, found.points.sum(axis=1) - 1, atol=0.01)
    assert sample_differences(pair, lambda window: heights[window] > 15) is None
