import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise

from rae_core.geometry import affine
from rae_core.geometry.grid import mesh
from rae_core.imaging.image import decimate
from rae_core.imaging.resample import warp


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
