import numpy as np
import pytest
from scipy import ndimage
from support import noise

from rae_core.imaging.features import gradient_features, shade
from rae_core.imaging.similarity import Preprocessing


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
