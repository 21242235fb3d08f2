import numpy as np
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise, save, seeds

from rae_core.geometry.grid import whole
from rae_core.raster.read.pixels import Band, is_colour, runs


@given(seeds, st.sampled_from([0, 2]))
def test_fill_is_the_runs_of_eight_and_their_rim(seed, rim):
    equal = ndimage.gaussian_filter(noise(seed, 50, 60), 3) > 0
    expected = ndimage.binary_opening(equal, np.ones((1, 8))) | ndimage.binary_opening(equal, np.ones((8, 1)))
    np.testing.assert_array_equal(runs(equal, rim), ndimage.maximum_filter(expected, 2 * rim + 1, mode="constant"))


def test_white_roads_are_a_colour_and_a_white_collar_is_not():
    rows, cols = np.indices((300, 300))
    collar, roads = abs(rows - 150) + abs(cols - 150) > 190, (rows + cols // 3) % 40 < 5
    profile = {"driver": "GTiff", "transform": rasterio.Affine.scale(2)}
    for white, expected in ((collar, False), (roads, True)):
        with rasterio.open(save("map.tif", np.where(white, 255, 90).astype("uint8"), profile)) as file:
            assert is_colour(Band(file, 1, "map.tif"), whole(file.shape), 255) == expected
