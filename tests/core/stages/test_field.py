"""The parts of the dense field, each against a plain reference or a known truth."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise, seeds

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.matching.dense.kernels import aggregate_lines, correlation_volume, row_sums, squared
from rae_core.matching.dense.kriging import _drawn_to_median, krige
from rae_core.matching.dense.lines import fit_lines
from rae_core.matching.dense.splines import expand, reduce, smoothed
from rae_core.matching.dense.unfolding import unfolded
from rae_core.model.field import Field, FieldTransform
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.transform import PolynomialTransform


@given(seeds)
def test_the_volume_holds_each_cells_product_at_each_lag(seed):
    template, reference = noise(seed, 2, 16, 24), noise(seed + 1, 2, 20, 28)
    volume = correlation_volume(template, reference, 8)
    for down, across in np.ndindex(5, 5):
        products = template * reference[:, down : down + 16, across : across + 24]
        np.testing.assert_allclose(volume[..., down, across], products.reshape(2, 2, 8, 3, 8).sum((0, 2, 4)), atol=1e-3)


@given(seeds)
def test_aggregation_finds_the_best_path_through_each_cell(seed):
    scores = np.full((1, 3, 5, 5), -99, np.float32)
    scores[..., 1:4, 1:4] = noise(seed, 1, 3, 3, 3) * 3
    lags, best = list(itertools.product(range(1, 4), repeat=2)), {}
    for path in itertools.product(lags, repeat=3):
        steps = np.abs(np.diff(path, axis=0))
        penalty = np.where(steps.max(axis=1) > 1, 2.5, steps.sum(axis=1)).sum()
        best[path[1]] = max(best.get(path[1], -np.inf), sum(scores[0, n][lag] for n, lag in enumerate(path)) - penalty)
    found = aggregate_lines(scores.reshape(1, 3, 25), 5, 1.0, 2.5, False)[0, 1].reshape(5, 5)
    assert np.ptp([found[lag] - value for lag, value in best.items()]) < 1e-4
    upright = aggregate_lines(scores.reshape(3, 1, 25), 5, 1.0, 2.5, True)
    np.testing.assert_array_equal(upright[1, 0], found.ravel())


@given(seeds, st.integers(1, 9))
def test_a_variance_is_drawn_to_the_weighted_median(seed, side):
    power, weight = np.abs(noise(seed, 2, 1, side, 5)).astype(float)
    power = power.round(1)  # with ties
    median = np.quantile(power, 0.5, weights=np.sqrt(weight), method="inverted_cdf")
    np.testing.assert_allclose(
        _drawn_to_median(power, np.ones_like(power), weight, 3.0), (power + 3 * median) / 4, atol=1e-9
    )


@given(seeds)
def test_a_field_on_a_mesh_is_that_at_its_points(seed):
    field = Field(8, noise(seed, 5, 7, 2), np.zeros((5, 7)), noise(seed + 1, 40, 2))
    points = mesh(np.arange(-9, 70, 3.5), np.arange(11, 50, 2.5))
    np.testing.assert_allclose(field.at_mesh(points), field.at(points), atol=1e-12)


def test_the_row_sums_are_those_of_central_differences():
    template, reference = noise(0, 2, 6, 18), noise(1, 2, 6, 18)
    template[:, 3, 4] = np.nan
    for power, found in enumerate((row_sums(template, reference), row_sums(squared(template), squared(reference))), 1):
        f, g = ((each[0] + 1j * each[1]) ** power for each in (template, reference))
        (fy, fx), (gy, gx) = np.gradient(f), np.gradient(g)

        def dot(a, b):
            return (a * b.conj()).real

        pulls = [(dot(f, b) - dot(g, a)) / 2 for a, b in ((fx, gx), (fy, gy))]
        tensor = [(dot(a, b) + dot(c, d)) / 2 for a, b, c, d in ((fx, fx, gx, gx), (fx, fy, gx, gy), (fy, fy, gy, gy))]
        terms = np.stack([*tensor, *pulls, dot(fx, gx) + dot(fy, gy), (dot(f, f) + dot(g, g)) / 2], -1)[1:-1, 1:-1]
        terms[np.isnan(terms).any(axis=-1)] = 0
        np.testing.assert_allclose(
            np.moveaxis(found, 0, -1), terms.reshape(4, 2, 8, 7).sum(axis=2), rtol=1e-3, atol=1e-3
        )


@pytest.mark.parametrize("shape", [(9, 12), (1, 7)])
def test_the_splines_reproduce_a_ramp_and_reduce_is_their_transpose(shape):
    fine = noise(0, 2, *shape).astype(float)
    coarse = noise(1, *reduce(fine).shape).astype(float)
    assert np.sum(expand(coarse, *shape) * fine) == pytest.approx(np.sum(coarse * reduce(fine)))
    np.testing.assert_allclose(expand(np.indices(coarse.shape[1:], float), *shape), np.indices(shape) / 2 + 0.75)
    taps = np.outer([1, 2, 1], [1, 2, 1])[None] / 16
    np.testing.assert_allclose(smoothed(fine, 1), ndimage.convolve(fine, taps, mode="constant"), atol=1e-12)


def kriged(truth, weight):
    measured = truth + 0.3 * noise(5, *truth.shape)
    return krige(np.array([weight, 0 * weight, weight, *(weight * measured)]), 8)


def test_kriging_shrinks_noise_to_nothing_even_across_a_gap():
    weight = np.ones((60, 70))
    weight[20:45, 20:50] = 0
    posterior = kriged(np.zeros((2, 60, 70)), weight)
    assert posterior.noise == pytest.approx(0.09, rel=0.15)
    assert np.abs(posterior.mean).max() < 0.03
    assert posterior.variance.max() < 0.05**2


def test_kriging_follows_one_bent_axis_and_knows_its_error_in_a_gap():
    bend = ndimage.gaussian_filter(noise(0, 90, 90), 5, mode="wrap")
    truth, weight = np.array([3 * bend / bend.std(), 0 * bend]), np.ones((90, 90))
    weight[30:60, 30:60] = 0
    posterior = kriged(truth, weight)
    error, sigma = np.abs(posterior.mean - truth), np.sqrt(posterior.variance)
    assert np.median(error[0][weight > 0]) < 0.1
    assert error[1].max() < 0.05
    assert sigma[0, 45, 45] > 4 * np.median(sigma[0])
    for part in (weight > 0, weight == 0):
        assert 0.3 < np.sqrt(np.mean((error[0] / sigma[0])[part] ** 2)) < 1.5


@pytest.mark.parametrize("amplitude", [0.0, 0.5])
def test_lines_are_fitted_only_where_both_halves_sway_alike(amplitude):
    sway = amplitude * np.sin(np.arange(400) / 5)
    measured = noise(0, 2, 400, 8) * 0.8 + np.array([sway, 0 * sway])[..., None]
    measured[1, :, :4] += np.sin(np.arange(400) / 9)[:, None]  # on one half only
    weight = np.ones((400, 8))
    lines, variance = fit_lines(np.array([weight, 0 * weight, weight, *measured]))
    assert np.sqrt(np.mean((lines[:, 0] - sway) ** 2)) <= amplitude / 5
    assert not lines[:, 1].any()
    assert np.mean((lines[:, 0] - sway) ** 2) / 3 <= variance.mean() < 0.1**2


@pytest.mark.parametrize("seed", range(4))
def test_an_unfolded_field_is_one_to_one_and_owns_up_to_the_change(seed):
    field, turn = Field.zero((200, 240), 8), affine.similarity(50 * seed, 1.1, np.zeros(2))
    folded = 3 * noise(seed, 25, 30, 2) * (noise(seed + 9, 25, 30, 1) > 1.5)
    folded[:, 18:] += affine.linear_part(turn) @ [-25, 4]
    field = unfolded(
        replace(field, displacement=folded, lines=0.3 * np.sin(np.indices((200, 2))[0] / 6)), affine.linear_part(turn)
    )
    transform = FieldTransform(PolynomialTransform(PolynomialModel.from_affine(turn, (200, 240)), None), field)
    points = mesh(np.arange(1, 240, 1.7), np.arange(1, 200, 2.3))
    assert np.linalg.det(transform.jacobian(points)).min() > 0.05
    np.testing.assert_allclose(transform.inverse(transform.forward(points)), points, atol=0.02)
    assert np.all(np.linalg.norm(field.displacement - folded, axis=-1) <= 2 * np.sqrt(field.variance) + 1e-5)
    assert np.mean(field.variance == 0) > 0.3
