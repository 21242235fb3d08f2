import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import noise

from rae_core.experiments.simulation.capture import misplacement
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.imaging.terrain import Terrain
from rae_core.model.polynomial_model import PolynomialModel, Relief


@given(st.floats(-170, 170), st.floats(-5, 5), st.sampled_from([None, "reference", "template"]))
def test_a_model_and_its_inverse_agree(rotation, bend, under):
    terrain = Terrain(500 + 300 * ndimage.gaussian_filter(noise(5, 80, 80), 4), affine.scaling(0.2))
    model = PolynomialModel(
        misplacement((300, 400), (12, -7), rotation, 1.1, bend), under and Relief((0.04, -0.01), 480.0, under)
    )
    points = lattice((300, 400), 6)
    np.testing.assert_allclose(model.to_template(model.to_reference(points, terrain), terrain), points, atol=0.01)
