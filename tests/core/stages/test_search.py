import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise, seeds

from rae_core.matching.fragments.correlate import correlate, neighbourhood, strongest_extrema, window_statistics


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
