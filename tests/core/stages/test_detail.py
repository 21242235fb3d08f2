"""The kernels of the field's last pass, each against a plain reference."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage, signal
from support import noise, seeds

from rae_core.imaging.cubic6 import cubic6
from rae_core.imaging.filters import convolved, smoothed, tent
from rae_core.imaging.sliding import zero_filled
from rae_core.matching.fine.features import band_features
from rae_core.matching.fine.patches import patch_peak
from rae_core.matching.fine.sums import (
    MISFIT,
    TENSOR,
    Layers,
    correlation,
    refined,
    roundness,
)
from rae_core.matching.neighbours import among_alike
from rae_core.matching.semi_global import add_paths, score_volume
from rae_core.util.modes import densest


@given(seeds)
def test_the_convolution_is_scipys(seed):
    values, taps = noise(seed, 9, 14), noise(seed + 1, 5)
    expected = ndimage.correlate(values, np.outer(taps, taps), mode="constant")
    np.testing.assert_allclose(convolved(values, taps), expected, atol=1e-4)


@given(seeds)
def test_the_volume_holds_each_windows_product_at_each_lag(seed):
    template, reference = noise(seed, 2, 6, 8), noise(seed + 1, 2, 20, 24)
    corners = np.random.default_rng(seed).integers(0, 8, (2, 3, 2))
    volume = score_volume(template, 2, 4, zero_filled(reference), corners, 8)
    for row, col in np.ndindex(2, 3):
        left, top = corners[row, col]
        window = template[:, 2 * row : 2 * row + 4, 2 * col : 2 * col + 4]
        expected = signal.correlate(reference[:, top : top + 11, left : left + 11], window, "valid")[0]
        np.testing.assert_allclose(volume[row, col], expected, atol=1e-4)


@given(seeds)
def test_a_path_pays_for_the_true_change_of_lag_between_cells_with_different_zones(seed):
    scores, first = noise(seed, 1, 2, 8, 8), np.random.default_rng(seed).integers(-3, 4, (1, 2, 2))
    total = np.zeros_like(scores)
    add_paths(scores, first, 0.25, 2.0, False, total)
    lags = list(itertools.product(range(8), repeat=2))
    for down, across in lags[::5]:
        changes = np.abs(np.add(lags, first[0, 0, ::-1]) - first[0, 1, ::-1] - (down, across)).sum(axis=1)
        best = np.max(scores[0, 0].ravel() - np.where(changes > 1, 2.0, 0.25 * changes))
        assert total[0, 1, down, across] == pytest.approx(best - scores[0, 0].max(), abs=1e-5)


def test_a_window_is_a_tent_that_stops_at_a_step():
    sums, lags = noise(0, 8, 9, 21), np.zeros((9, 21, 2), np.float32)
    lags[:, 5:] = 3
    weights = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1])[None] / 81
    for found in (smoothed(sums, tent(2)), among_alike(sums, lags, 2, 5.0)):
        np.testing.assert_allclose(found, ndimage.correlate(sums, weights, mode="constant"), atol=1e-5)
    one_side = ndimage.correlate(sums * (lags[..., 0] == 0), weights, mode="constant")
    np.testing.assert_allclose(among_alike(sums, lags, 2, 1.0)[..., :5], one_side[..., :5], atol=1e-5)


@given(seeds)
def test_a_cells_sums_are_those_of_its_valid_pixels_at_its_own_lag(seed):
    template, reference = noise(seed, 3, 8, 10), noise(seed + 1, 3, 24, 26)
    template[:, 3, 4] = reference[:, 9, 17] = np.nan
    lags = np.random.default_rng(seed).uniform(-3, 3, (4, 5, 2)).astype(np.float32)
    u, v = np.moveaxis(lags.repeat(2, 0).repeat(2, 1), -1, 0).astype(float)
    ys, xs = np.indices((8, 10)) + 8.0
    drawn = np.array([cubic6(each, (0, 0), (xs + u).ravel(), (ys + v).ravel()).reshape(8, 10) for each in reference])
    rimmed = np.pad(template, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    fy, fx = np.array(np.gradient(rimmed, axis=(1, 2)))[..., 1:-1, 1:-1]
    e, moved = template - drawn, fx * u + fy * v
    terms = np.sum([fx * fx, fx * fy, fy * fy, fx * (e + moved), fy * (e + moved), e**2, template**2 + drawn**2], 1)
    valid = np.isfinite(terms).all(axis=0)
    expected = np.array([*np.where(valid, terms, 0), valid]).reshape(8, 4, 2, 5, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(Layers(template, reference, 8).sums(lags), expected, atol=1e-4)


def shifted_layers(texture, shift, spread):
    moved = ndimage.shift(texture, (-shift[1], -shift[0]), order=5) + spread * noise(3, *texture.shape)
    return Layers(band_features(moved[8:-8, 8:-8]), band_features(texture), 8)


@pytest.mark.parametrize("spread", [0.05, 0.15])
def test_refined_lags_find_a_fraction_of_a_pixel_and_err_by_no_more_than_their_bound(spread):
    layers = shifted_layers(ndimage.gaussian_filter(noise(0, 120, 120), 1.0), (0.4, -0.3), spread)
    lags, bound = refined(layers, np.zeros((52, 52, 2), np.float32))
    errors = (lags - [0.4, -0.3])[8:-8, 8:-8]
    assert np.abs(errors.mean(axis=(0, 1))).max() < 0.02
    assert 0.3 < np.sqrt(np.mean(errors**2) / bound[8:-8, 8:-8].mean()) < 1.5


def test_stripes_correlate_but_are_not_round():
    lags = np.zeros((52, 52, 2), np.float32)
    for texture, expected in ((noise(0, 120, 120), 1), (np.tile(noise(0, 120), (120, 1)), 0)):
        sums = smoothed(shifted_layers(texture, (0, 0), 0).sums(lags), tent(2))[:, 8:-8, 8:-8]
        assert np.median(correlation(sums[MISFIT])) > 0.95
        assert np.median(roundness(sums[TENSOR])) == pytest.approx(expected, abs=0.1)


def test_a_patch_is_found_at_its_place():
    reference = noise(0, 3, 80, 90)
    col, row, k, lead = patch_peak(reference[:, 31:60, 22:50].copy(), zero_filled(reference), (2, 3), 16, (10, 10), 32)
    assert (col, row, k) == pytest.approx((25, 33, 1))
    assert 0.8 < lead < 1


def test_modes_come_by_their_crowd():
    points = np.vstack([0.1 * noise(0, 60, 2) + [5, 1], 0.1 * noise(1, 200, 2), 8 * noise(2, 40, 2)])
    np.testing.assert_allclose(densest(points, 0.5, 2), [[0, 0], [5, 1]], atol=0.05)
