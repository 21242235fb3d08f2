import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise, seeds

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.imaging.terrain import Terrain


@given(seeds, st.floats(0, 3))
def test_a_line_of_sight_meets_the_ground_even_in_layover(seed, lean):
    terrain = Terrain(30 * ndimage.gaussian_filter(noise(seed, 60, 60), 2), affine.IDENTITY)
    base, direction = lattice((60, 60), 7), np.array([lean, -0.3 * lean])
    heights = terrain.intersect(base, direction)
    at = base + heights[:, None] * direction - 0.5
    np.testing.assert_allclose(
        heights, ndimage.map_coordinates(terrain.heights, at.T[::-1], order=1, mode="nearest"), atol=1e-3
    )
