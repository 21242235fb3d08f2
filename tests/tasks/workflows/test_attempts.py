"""Pairs whose pixels hold what their headers do not tell."""

import numpy as np
import pytest
from rasterio import Affine
from scenes import GRID, SIDE, as_jpeg, error_and_sigma, ground, run, upsampled, write
from scipy import ndimage
from support import noise, stage_files

TRUTH = GRID * Affine.translation(2, 1)
ROWS, COLS = np.indices((SIDE, SIDE))


def soft(col=0, row=0):
    return ndimage.gaussian_filter(ground(col, row), 1.5) + 3 * noise(col, SIDE, SIDE)


@pytest.mark.parametrize(("factor", "order"), [(6, 0), (4, 1)])
def test_upsampled_bands_are_matched_at_their_true_resolution(factor, order):
    result = run(upsampled(ground(), factor, order), upsampled(ground(2, 1), factor, order))
    error, sigma = error_and_sigma(result, TRUTH)
    assert error < min(0.05 * factor, 3 * sigma)
    assert result.inputs["template"].upsampling == (factor, factor)
    assert result.diagnostics.working_resolution > 19


def test_a_second_attempt_is_cached_and_a_stated_resolution_is_kept_with_a_warning():
    paths = write("a.tif", upsampled(ground(), 4, 0)), write("b.tif", upsampled(ground(2, 1), 4, 0))
    first, files = run(*paths), stage_files("out/stages")
    assert run(*paths, no_export=False).shift == first.shift
    assert stage_files("out/stages") == files
    stated = run(*paths, resolution=10)
    assert stated.diagnostics.working_resolution == pytest.approx(10, 0.01)
    assert any("Drop --resolution, or give at least 40" in warning for warning in stated.warnings)


@pytest.mark.parametrize(("slope", "name"), [(0, "column stripes"), (0.2, "oblique stripes")])
def test_shared_stripes_do_not_pull_the_answer_to_zero(slope, name):
    stripes = 0.3 * soft().std() * ndimage.map_coordinates(noise(5, 2 * SIDE), [COLS + slope * ROWS])
    result = run(
        soft() + stripes.astype("f4"),
        soft(2, 1) + stripes.astype("f4"),
        reference_kind="optical",
        template_kind="optical",
    )
    assert error_and_sigma(result, TRUTH)[0] < 0.03
    assert result.inputs["reference"].removed == (name,)


def test_shared_jpeg_blocks_do_not_pull_the_answer_to_zero():
    first, second = (as_jpeg(ndimage.gaussian_filter(ground(*at), 3), 25) for at in ((0, 0), (2, 1)))
    error, sigma = error_and_sigma(run(first, second), TRUTH)
    assert error < min(0.2, 3 * sigma)


def test_scattered_voids_and_interleaved_scan_gaps_register():
    voids = np.random.default_rng(0).random((SIDE, SIDE)) < 0.04
    assert error_and_sigma(run(ground(), np.where(voids, np.nan, ground(2, 1))), TRUTH)[0] < 0.02
    first, second = ((ROWS + 0.15 * COLS + phase) % 32 < 11 for phase in (0, 16))
    assert error_and_sigma(run(np.where(first, np.nan, ground()), np.where(second, 0, ground(2, 1))), TRUTH)[0] < 0.1


def test_sigma_covers_the_shadows_of_trees_whose_heights_have_no_name():
    random, rows, cols = np.random.default_rng(3), ROWS[:360, :360], COLS[:360, :360]
    heights = np.zeros(rows.shape)
    for row, col, radius, top in random.uniform((0, 0, 6, 8), (360, 360, 16, 18), (200, 4)):
        inside = 1 - ((rows - row) ** 2 + (cols - col) ** 2) / radius**2
        heights = np.maximum(heights, (inside > 0) * (top + radius / 4 * np.sqrt(abs(inside))))
    south, east = np.gradient(ndimage.gaussian_filter(heights, 0.7), 0.25)
    light = ((0.87 - 0.5 * south) / np.sqrt(1 + south**2 + east**2)).clip(0)  # the sun is in the south, 60° high
    for step in range(1, 50):
        light[:-step][heights[step:] - step * 0.25 * 1.73 > heights[:-step] + 0.3] = 0
    picture = ndimage.gaussian_filter(np.where(heights > 0, 90, 140) * (0.25 + 0.75 * light), 0.7)
    grid = Affine(0.25, 0, 5e5, 0, -0.25, 4e6)
    result = run(
        write("a.tif", (heights + 0.05 * noise(0, *rows.shape)).astype("f4"), grid),
        write("b.tif", (picture + 3 * noise(1, *rows.shape)).astype("u1"), grid * Affine.translation(6.3, -4.6)),
    )
    error, sigma = error_and_sigma(result, grid, 360, 0.25)
    assert result.inputs["reference"].kind == "dem"
    assert error < 2.45 * sigma < 2


def test_the_bands_that_agree_with_the_other_image_are_matched():
    def stack(seed, blur):
        return [ndimage.gaussian_filter(ground(2, 1, seed), blur) + 5 * noise(n, SIDE, SIDE) for n in range(2)]

    flags = (ground(2, 1) > 3000) * 8.0
    bands = [upsampled(ground(2, 1), 6, 0), *stack(1, 0), *stack(0, 0.7), flags, ground(2, 1)]
    template = write("b.tif", np.array(bands).astype("u2"), names=["B1", "B2", "B3", "B4", "B5", "", "QA60"])
    result = run(ground(), template)
    assert error_and_sigma(result, TRUTH)[0] < 0.02
    assert sorted(result.inputs["template"].bands) == [4, 5]
    assert result.inputs["template"].band in (4, 5)
    assert run(ground(), template, template_band=5).inputs["template"].bands == (5,)


def test_a_survey_that_covers_forty_pixels_of_a_scene_registers():
    fine = ndimage.gaussian_filter(ground(side=1200), 2)
    scene = write("a.tif", fine.reshape(120, 10, 120, 10).mean(axis=(1, 3)))
    truth = GRID * Affine.scale(0.1) * Affine.translation(333, 417)
    survey = write("b.tif", ground(side=1200)[417:817, 333:733], truth * Affine.translation(43, -28))
    error, sigma = error_and_sigma(run(scene, survey), truth, 400)
    assert error < min(0.1, 3 * sigma)
