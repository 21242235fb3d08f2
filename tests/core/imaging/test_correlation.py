import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal
from support import noise, seeds

from rae_core.imaging.correlation import correlate, peak_of
from rae_core.imaging.cues import cues
from rae_core.imaging.image import WorkingImage, decimate
from rae_core.model.pair import Pair


@given(seeds, st.integers(-30, 20), st.integers(1, 30), st.booleans())
def test_correlation_is_the_plain_sum_at_any_lags(seed, first_lag, count, is_complex):
    first, second = noise(seed, 2, 15, 22), noise(seed + 1, 2, 9, 12)
    if is_complex:
        first, second = first + 1j * first[::-1] ** 2, second + 1j * second[::-1] ** 2
    plain = signal.correlate(np.pad(first, ((0, 0), (40, 40), (40, 40))), second, "valid", "direct")[0].real
    lags = slice(first_lag, first_lag + count), slice(-3, 5)
    expected = plain[40 + first_lag :, 37:45][:count]
    np.testing.assert_allclose(correlate(first, second, lags)[: len(expected)], expected, atol=1e-3)


def test_a_peak_is_placed_to_a_fraction_and_its_rival_lies_apart():
    down, across = np.indices((20, 30))
    scores = np.maximum(9 - (across - 20.3) ** 2 - (down - 6.8) ** 2, 5 - (across - 4) ** 2 - (down - 15) ** 2)
    peak = peak_of(scores, same_peak=4)
    assert peak.index == pytest.approx((20.3, 6.8))
    assert peak.rival == 5


def test_cues_ignore_contrast_and_give_a_road_one_direction_as_a_band_or_a_line():
    texture = ndimage.gaussian_filter(noise(0, 60, 60), 1.5)
    np.testing.assert_allclose(cues(-7 * texture + 3, 1.0)[:2], cues(texture, 1.0)[:2], atol=0.02)
    for width in (1, 5):
        road = 0.01 * texture
        road[:, 30 : 30 + width] += 1
        real, imaginary, _ = cues(road, 1.0)[:, 10:50, 29 : 31 + width].mean(axis=(1, 2))
        assert real > 10 * abs(imaginary)


@pytest.mark.parametrize("factor", [2, 8])
def test_a_level_is_the_same_whether_it_is_held_or_not(factor):
    image = WorkingImage.of(np.where(noise(1, 96, 75) > 1, np.nan, noise(0, 96, 75)), "optical")
    held, viewed = (Pair(image, image, holds_levels=holds).level(factor)[0] for holds in (True, False))
    np.testing.assert_array_equal(held, viewed[:, :])
    np.testing.assert_array_equal(held[2:5, 3:7], viewed[2:5, 3:7])
    assert np.nanmax(np.abs(held - decimate(image.pixels, factor))) < 0.3
