import numpy as np
import pytest
from scipy import ndimage
from support import noise

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice, mesh
from rae_core.geometry.limits import SearchLimits, correction
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.resample import warp
from rae_core.stages.coarse.wide.climb import climb, score
from rae_core.stages.coarse.wide.correlation import PeriodicCanvas, whitened_product
from rae_core.stages.coarse.wide.orientations import Orientations
from rae_core.stages.coarse.wide.sweep import linear_maps

SHAPE = (240, 240)


def texture(seed):
    return ndimage.gaussian_filter(noise(seed, *SHAPE), 2)


def seen_through(transform, pixels):
    return warp(pixels, affine.apply(transform, mesh([0, 512], [0, 512]) + 0.5), 512, SHAPE, "cubic6")


def orientations(*images):
    return tuple(Orientations.of(WorkingImage.of(pixels, "optical"), pixels, 1, False) for pixels in images)


def test_the_whitened_product_gives_the_real_part_of_the_correlation():
    own, other = (noise(n, 12, 16) + 1j * noise(n + 2, 12, 16) for n in (0, 1))
    product = own * other.conj()
    found = np.fft.irfft2(whitened_product(own, other[None])[0], own.shape) / 2
    np.testing.assert_allclose(found, np.fft.ifft2(product / np.sqrt(abs(product))).real, atol=1e-5)


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("degrees", [0, 37, 90, 200])
def test_climbing_reaches_the_truth_at_any_turn_and_in_a_mirror(degrees, flip):
    centre = np.array([120.0, 120.0])
    truth = affine.compose(affine.similarity(degrees, 1.0, centre), (1.1, 0, -12, 0, 0.9 * flip, 120 - 108 * flip))
    images = orientations(texture(0), -seen_through(truth, texture(0)))
    start = affine.compose(affine.translation(3, -2), affine.compose(affine.similarity(2, 1.02, centre), truth))
    found = climb(images, start, 40)
    assert np.abs(affine.apply(found, lattice(SHAPE, 2)) - affine.apply(truth, lattice(SHAPE, 2))).max() < 1.5
    best, rival = score(images, found, 40)
    assert best.score > 20 > 7 > rival.score


def test_scores_of_unrelated_images_have_no_heavier_tail_than_a_standard_normal():
    turns = linear_maps(SearchLimits(0, 180, 0), "similar", 0.2)[0]
    surfaces = np.concatenate(
        list(PeriodicCanvas.holding(*orientations(texture(0), texture(1)), turns, 6.0).surfaces(turns))
    )
    assert surfaces[:, 0, 0].std() == pytest.approx(1, abs=0.25)  # in full overlap
    assert np.mean(surfaces > 3) < 0.00135
    assert surfaces.max() < 5.5


@pytest.mark.parametrize("family", ["similar", "upright", "stretched"])
def test_no_map_of_a_sweep_passes_the_limits(family):
    limits = SearchLimits(0, 20, 30, ("rotation", "scale"))
    found = [
        correction(np.column_stack([linear, [0, 0]]), affine.IDENTITY, SHAPE, SHAPE)
        for linear in np.concatenate(linear_maps(limits, family, 0.1))
    ]
    assert max(each.rotation for each in found) <= 20
    assert 24 < max(each.scale for each in found) <= 30
