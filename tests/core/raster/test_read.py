import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise, seeds

from rae_core.raster.read import runs


@given(seeds, st.sampled_from([0, 2]))
def test_fill_is_the_runs_of_eight_and_their_rim(seed, rim):
    equal = ndimage.gaussian_filter(noise(seed, 50, 60), 3) > 0
    expected = ndimage.binary_opening(equal, np.ones((1, 8))) | ndimage.binary_opening(equal, np.ones((8, 1)))
    np.testing.assert_array_equal(runs(equal, rim), ndimage.maximum_filter(expected, 2 * rim + 1, mode="constant"))
