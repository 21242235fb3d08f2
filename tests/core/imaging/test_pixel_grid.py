"""What is fixed to the pixel grid: old grids, JPEG blocks, stripes and gaps."""

import numpy as np
import pytest
from scenes import SIDE, as_jpeg, ground, upsampled
from scipy import ndimage
from support import noise

from rae_core.geometry.grid import whole
from rae_core.imaging.blocks import block_decimation
from rae_core.imaging.gaps import bridge_gaps
from rae_core.imaging.oblique_stripes import stripe_angle
from rae_core.imaging.stripes import has_stripes
from rae_core.imaging.upsampling import upsampling_factor
from rae_core.stages.relief.cleaning import cleaned


def lattice(pixels):
    starts = (0, 170, 340)
    return np.array([[pixels[top : top + 128, left : left + 128] for left in starts] for top in starts], np.float32)


def patches(pixels):
    return np.concatenate(lattice(pixels))


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("factor", [1.5, 2, 3, 6])
def test_the_factor_of_an_upsampling_is_found(factor, order):
    assert upsampling_factor(patches(upsampled(ground(), factor, order).round())) == (factor, factor)


@pytest.mark.parametrize(
    "change",
    [
        lambda pixels: pixels,
        lambda pixels: ndimage.gaussian_filter(pixels, 2),
        lambda pixels: ndimage.affine_transform(pixels, [[0.996, 0.005], [-0.005, 0.996]], mode="reflect"),
        lambda pixels: (ndimage.gaussian_filter(pixels, 3) / 100).round(),
    ],
    ids=["as it is", "soft", "resampled once", "coarsely rounded"],
)
def test_other_images_keep_their_pixels(change):
    sample = patches(change(ground()))
    assert (upsampling_factor(sample), block_decimation(sample), stripe_angle(sample)) == ((1, 1), 1, None)


def test_only_strong_jpeg_blocks_call_for_decimation():
    soft = ndimage.gaussian_filter(ground(), 1.5)
    assert block_decimation(patches(as_jpeg(ground(), 90))) == 1
    assert block_decimation(patches(as_jpeg(soft, 10))) >= 3


@pytest.mark.parametrize("name", ["column stripes", "row stripes"])
@pytest.mark.parametrize("gain", [0, 0.1])
def test_stripes_are_removed(name, gain):
    clean = ndimage.gaussian_filter(ground(), 1.5)
    striped = clean * (1 + gain * noise(1, SIDE)) + 0.3 * clean.std() * noise(2, SIDE)
    turn = np.transpose if name == "row stripes" else np.asarray
    read, removed = cleaned(turn(striped).__getitem__, clean.shape, whole(clean.shape), lattice(turn(striped)), None)
    assert removed == (name,)
    assert np.diff(turn(read(whole(clean.shape))) - clean).std() < 0.15 * np.diff(striped - clean).std()


def test_a_clean_image_is_left_as_it_is():
    pixels = ground()
    read, removed = cleaned(pixels.__getitem__, pixels.shape, whole(pixels.shape), lattice(pixels), None)
    assert not removed
    np.testing.assert_array_equal(read(whole(pixels.shape)), pixels)


def test_narrow_gaps_are_bridged_and_wide_ones_and_edges_stay():
    rows, cols = np.indices((80, 90))
    plane = (3.0 * rows - 2 * cols).astype(np.float32)
    narrow = (abs(rows - 10 - cols // 9) < 3) | ((rows % 7 == 3) & (cols % 5 == 2) & (rows < 35))
    wide = ((abs(rows - 55) < 8) & (abs(cols - 40) < 8)) | (rows > 77)
    bridged = bridge_gaps(np.where(narrow | wide, np.nan, plane), 10)
    np.testing.assert_allclose(bridged, np.where(wide, np.nan, plane), atol=1e-3)


def test_smooth_hills_have_no_stripes():
    for seed in range(30):
        assert not has_stripes(lattice(ndimage.gaussian_filter(noise(seed, SIDE, SIDE), 25))[:2, :2])
