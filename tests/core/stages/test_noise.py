import numpy as np
import pytest

from rae_core.experiments.simulation.capture import simulate_pair
from rae_core.experiments.simulation.landscape import Landscape
from rae_core.experiments.simulation.sensor import Sensor, gaussian_field
from rae_core.geometry.grid import mesh
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.noise import NoiseModel, correlation
from rae_core.imaging.resample import warp
from rae_core.stages.noise.estimate import _regress, estimate_noise
from rae_core.stages.noise.propagate import propagate_noise

MODELS = [
    ("optical", NoiseModel(30, 0.8)),
    ("optical", NoiseModel(40, 0.5, sigma_c=0.57)),
    ("sar", NoiseModel(6, sigma_mu=0.5, sigma_c=1.2)),
    ("sar", NoiseModel(2, sigma_mu=0.2)),
    ("dem", NoiseModel(3.07, sigma_c=1.64)),
    ("dem", NoiseModel(2)),
]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("kind", "truth"), MODELS)
def test_the_noise_is_recovered_blind(kind, truth, seed):
    sensor = Sensor(kind, truth)
    pixels = simulate_pair(sensor, sensor, Landscape(seed, relief=20, parcel=700), (600, 600)).reference.render()
    image = WorkingImage.of(pixels, kind)
    found, level = estimate_noise(image).model, np.array(image.level)
    assert np.sqrt(found.variance(level)) == pytest.approx(np.sqrt(truth.variance(level)), rel=0.15)
    neighbours = [correlation(np.array(1), model.sigma_c) for model in (found, truth)]
    assert neighbours[0] == pytest.approx(neighbours[1], abs=0.1)


@pytest.mark.parametrize(("width", "factor"), [(0.0, 2.3), (1.2, 2.0), (0.57, 1.01)])
def test_stated_noise_is_carried_through_resampling(width, factor):
    field = gaussian_field(np.random.default_rng(0), (700, 700), width).astype(np.float32)
    out = warp(field, mesh(*[np.array([0, 280])] * 2) * factor + 20.3, 280, (280, 280), "cubic6", (factor, factor))
    carried = propagate_noise(NoiseModel(1.0, sigma_c=width), factor, (factor, factor))
    assert carried.sigma_a == pytest.approx(out.std(), rel=0.03)
    assert np.exp(-0.5 / carried.sigma_c**2) == pytest.approx(np.mean(out[1:] * out[:-1]) / out.var(), abs=0.03)


def test_a_group_without_noise_or_brightness_neither_warns_nor_decides():
    levels = np.array([0, 100, 200, 300, 400, 500.0])
    variances = np.where(levels > 0, 4e9 + 2e7 * levels, 0)
    assert _regress(levels, variances) == pytest.approx((4e9, 2e7))
