import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.imaging.cubic6 import cubic6
from rae_core.imaging.image import decimate
from rae_core.imaging.resample import warp, weight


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


@pytest.mark.parametrize(("method", "reach"), [("bilinear", 1), ("cubic", 2), ("cubic6", 3)])
@pytest.mark.parametrize("angle", [0.4, 40])
def test_each_fast_path_is_the_plain_weighted_sum(method, reach, angle):
    image, taps = noise(0, 70, 70), np.arange(70) + 0.5
    out, at = warped(
        image, affine.compose(affine.translation(25.3, 4.8), affine.similarity(angle, 1, np.zeros(2))), (25, 30), method
    )
    across, down = (np.vectorize(weight)(at[..., axis, None] - taps, reach) for axis in (0, 1))
    np.testing.assert_allclose(out, np.einsum("rci,ij,rcj->rc", down, image, across), atol=1e-5)


def test_the_six_point_cubic_gives_the_same_bits_alone_and_in_a_row():
    image, xs, ys = 900 + noise(0, 20, 60), 1.2 + 1.01 * np.arange(58), 8.7 + 0.02 * np.arange(58)
    image[9, 30] = np.nan
    together = cubic6(image, (0, 0), xs, ys)
    np.testing.assert_array_equal(together, cubic6(image, (0, 0), xs[::-1].copy(), ys[::-1].copy())[::-1])
    assert np.isnan(together).sum() == 1 + 6 + 2
