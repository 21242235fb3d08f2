"""The parts of the dense field, each against a plain reference or a known truth."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage
from support import noise, seeds

from rae_core.fitting.field.jitter import fit_lines
from rae_core.fitting.field.kriging import krige
from rae_core.fitting.field.splines import expand, reduce
from rae_core.geometry.grid import mesh
from rae_core.matching.cells.features import squared
from rae_core.matching.cells.gauss_newton import row_sums
from rae_core.matching.cells.search import aggregated
from rae_core.model.calibration import Calibration
from rae_core.model.field import Field
from rae_core.passes.levels import field_pass_count
from rae_core.passes.schedule import field_passes


@pytest.mark.parametrize("side", [64, 600, 601, 5000, 20_000])
def test_the_tasks_count_the_passes_that_there_are(side):
    assert len(field_passes(side**2, None, Calibration())) == field_pass_count(side**2)


@given(seeds)
def test_aggregation_finds_the_best_path_through_each_cell(seed):
    scores = np.full((1, 3, 8, 8), -99, np.float32)
    scores[..., 1:4, 1:4] = noise(seed, 1, 3, 3, 3) * 3
    lags, best = list(itertools.product(range(1, 4), repeat=2)), {}
    for path in itertools.product(lags, repeat=3):
        steps = np.abs(np.diff(path, axis=0)).sum(axis=1)
        penalty = np.where(steps > 1, 2.5, steps).sum()
        best[path[1]] = max(best.get(path[1], -np.inf), sum(scores[0, n][lag] for n, lag in enumerate(path)) - penalty)
    found = aggregated(scores, 1.0, 2.5)[0, 1]
    assert np.ptp([found[lag] - value for lag, value in best.items()]) < 1e-4
    upright = aggregated(scores.reshape(3, 1, 8, 8), 1 / 3, 2.5 / 3)
    np.testing.assert_allclose(upright[1, 0], found, atol=1e-4)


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


def kriged(truth, weight):
    measured = truth + 0.3 * noise(5, *truth.shape)
    return krige(np.array([weight, 0 * weight, weight, *(weight * measured)]))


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
def test_lines_are_fitted_only_where_both_halves_shift_alike(amplitude):
    jitter = amplitude * np.sin(np.arange(400) / 5)
    measured = noise(0, 2, 400, 8) * 0.8 + np.array([jitter, 0 * jitter])[..., None]
    measured[1, :, :4] += np.sin(np.arange(400) / 9)[:, None]  # on one half only
    weight = np.ones((400, 8))
    lines, variance = fit_lines(np.array([weight, 0 * weight, weight, *measured]))
    assert np.sqrt(np.mean((lines[:, 0] - jitter) ** 2)) <= amplitude / 5
    assert not lines[:, 1].any()
    assert np.mean((lines[:, 0] - jitter) ** 2) / 3 <= variance.mean() < 0.1**2
