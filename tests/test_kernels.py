"""Each compiled kernel against a plain reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from rae_core.experiments.simulation.capture import misplacement
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice, mesh
from rae_core.imaging.features import gradient_features, shade
from rae_core.imaging.image import decimate
from rae_core.imaging.resample import warp
from rae_core.imaging.similarity import Preprocessing
from rae_core.imaging.terrain import Terrain
from rae_core.model.polynomial_model import PolynomialModel, Relief
from rae_core.raster.read import runs
from rae_core.stages.coarse.vote import accumulate_scores
from rae_core.stages.search.correlate import correlate, neighbourhood, strongest_extrema, window_statistics

seeds = st.integers(0, 2**16)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


def warped(image, transform, shape, method, stretch=(1, 1)):
    nodes = affine.apply(transform, mesh(np.arange(0, shape[1] + 8, 8), np.arange(0, shape[0] + 8, 8)) + 0.5)
    return warp(image, nodes, 8, shape, method, stretch), affine.apply(
        transform, mesh(*map(np.arange, shape[::-1])) + 0.5
    )


@given(st.floats(-30, 30), st.sampled_from(["bilinear", "cubic", "cubic6"]), st.sampled_from([1, 2]))
def test_an_image_of_coordinates_warps_to_the_mapping(angle, method, factor):
    transform = affine.compose(affine.translation(40.3, 39.8), affine.similarity(angle, factor, np.zeros(2)))
    for axis in (0, 1):
        coordinates = (mesh(np.arange(120), np.arange(120)) + 0.5)[..., axis].astype(np.float32)
        out, expected = warped(coordinates, transform, (20, 21), method, (factor, factor))
        np.testing.assert_allclose(out, expected[..., axis], atol=1e-4)


@pytest.mark.parametrize(("method", "order"), [("nearest", 0), ("bilinear", 1)])
def test_warping_agrees_with_scipy(method, order):
    image = noise(0, 40, 40)
    out, at = warped(image, (0.9, 0.11, 5.23, -0.11, 0.9, 8.41), (25, 25), method)
    np.testing.assert_allclose(
        out, ndimage.map_coordinates(image, [at[..., 1] - 0.5, at[..., 0] - 0.5], order=order), atol=1e-5
    )


def test_the_six_point_cubic_is_exact_on_cubics():
    def cubic(points):
        return (points[..., 0] / 10) ** 3 - (points[..., 1] / 10) ** 2 * points[..., 0] / 10

    out, at = warped(
        cubic(mesh(np.arange(30), np.arange(30)) + 0.5).astype(np.float32),
        affine.translation(5.3, 6.6),
        (15, 15),
        "cubic6",
    )
    np.testing.assert_allclose(out, cubic(at), atol=1e-5)


def test_an_invalid_edge_neither_rings_nor_recedes():
    image = np.full((20, 20), 7, np.float32)
    image[:, 10:] = np.nan
    out, at = warped(image, affine.translation(0.3, 0.0), (20, 20), "cubic6")
    np.testing.assert_allclose(out, np.where(at[..., 0] < 10, 7, np.nan), rtol=1e-6)


def test_decimation_is_the_mean_of_mostly_valid_blocks():
    image = noise(1, 600, 30)
    image[noise(2, 600, 30) > 0.3] = np.nan
    blocks = np.ma.masked_invalid(image).reshape(200, 3, 10, 3)
    expected = np.where(blocks.count(axis=(1, 3)) > 4, blocks.mean(axis=(1, 3)).filled(0), np.nan)
    np.testing.assert_allclose(decimate(image, 3), expected, atol=1e-6)


def plain_ncc(a, b):
    a, b = (each - each.mean(axis=(1, 2), keepdims=True) for each in (a, b))
    return np.sum(a * b) / np.sqrt(np.sum(a * a) * np.sum(b * b))


@given(seeds, st.sampled_from([1, 2]), st.sampled_from([3, 30]))
def test_correlation_is_the_plain_ncc(seed, channels, reach):
    window, fragment = (
        noise(seed, channels, 9 + 2 * reach, 9 + 2 * reach) + 2,
        noise(seed + 1, channels, 9, 9),
    )
    surface = correlate(fragment, *window_statistics(window, 9, 1.0), 1.0)
    for row, col in np.random.default_rng(seed).integers(0, 2 * reach + 1, (20, 2)):
        assert surface[row, col] == pytest.approx(
            plain_ncc(fragment, window[:, row : row + 9, col : col + 9]), abs=1e-5
        )
    np.testing.assert_allclose(neighbourhood(fragment, window, 2, 3), surface[1:4, 2:5], atol=1e-5)


@given(seeds)
def test_every_extremum_in_the_circle_is_found_strongest_first(seed):
    surface = noise(seed, 31, 31) / 3
    extreme = (surface == ndimage.maximum_filter(surface, 3)) & (surface > 0.25)
    extreme |= (surface == ndimage.minimum_filter(surface, 3)) & (surface < -0.25)
    extreme &= np.hypot(*(np.indices(surface.shape) - 15)) <= 12
    expected = sorted(surface[extreme], key=abs, reverse=True)
    for limit in (5, 5000):
        np.testing.assert_array_equal(strongest_extrema(surface, 12.0, 0.25, True, limit)[:, 2], expected[:limit])


@pytest.mark.parametrize("power", [1, -1, 2])
def test_features_are_softened_gradient_directions(power):
    patch, filters = noise(3, 41, 45), Preprocessing(0.8).filters()
    gradient = ndimage.gaussian_filter(patch, 0.8, (0, 1), radius=3) + 1j * ndimage.gaussian_filter(
        patch, 0.8, (1, 0), radius=3
    )
    gradient = gradient[3:-3, 3:-3]
    unit = gradient / np.hypot(np.abs(gradient), np.median(np.abs(gradient)))
    found = gradient_features(patch, filters, power)
    np.testing.assert_allclose(found[0] + 1j * found[1], unit**2 if power == 2 else power * unit, atol=0.05)


def test_a_slope_that_faces_the_light_is_bright():
    falling_east = np.tile(-np.arange(9, dtype=np.float32), (9, 1))
    for light, expected in ((90.0, 1), (270.0, -1), (0.0, 0)):
        patch = falling_east.copy()
        shade(patch, Preprocessing(light=light).filters())
        np.testing.assert_allclose(patch, expected, atol=1e-6)


def test_the_tally_is_the_best_sum_over_hypotheses():
    surfaces, starts = noise(4, 5, 12, 12), np.random.default_rng(4).integers(0, 5, (6, 5, 2))
    sums = np.array([sum(surfaces[n, y : y + 8, x : x + 8] for n, (x, y) in enumerate(each)) for each in starts])
    best, winners = accumulate_scores(surfaces, starts, 8)
    np.testing.assert_allclose(best, sums.max(axis=0), atol=1e-5)
    np.testing.assert_array_equal(winners, sums.argmax(axis=0))


@given(seeds, st.sampled_from([0, 2]))
def test_fill_is_the_runs_of_eight_and_their_rim(seed, rim):
    equal = ndimage.gaussian_filter(noise(seed, 50, 60), 3) > 0
    expected = ndimage.binary_opening(equal, np.ones((1, 8))) | ndimage.binary_opening(equal, np.ones((8, 1)))
    np.testing.assert_array_equal(runs(equal, rim), ndimage.maximum_filter(expected, 2 * rim + 1, mode="constant"))


@given(seeds, st.floats(0, 3))
def test_a_line_of_sight_meets_the_ground_even_in_layover(seed, lean):
    terrain = Terrain(30 * ndimage.gaussian_filter(noise(seed, 60, 60), 2), affine.IDENTITY)
    base, direction = lattice((60, 60), 7), np.array([lean, -0.3 * lean])
    heights = terrain.intersect(base, direction)
    at = base + heights[:, None] * direction - 0.5
    np.testing.assert_allclose(
        heights, ndimage.map_coordinates(terrain.heights, at.T[::-1], order=1, mode="nearest"), atol=1e-3
    )


@given(st.floats(-170, 170), st.floats(-5, 5), st.sampled_from([None, "reference", "template"]))
def test_a_model_and_its_inverse_agree(rotation, bend, under):
    terrain = Terrain(500 + 300 * ndimage.gaussian_filter(noise(5, 80, 80), 4), affine.scaling(0.2))
    model = PolynomialModel(
        misplacement((300, 400), (12, -7), rotation, 1.1, bend), under and Relief((0.04, -0.01), 480.0, under)
    )
    points = lattice((300, 400), 6)
    np.testing.assert_allclose(model.to_template(model.to_reference(points, terrain), terrain), points, atol=0.01)
