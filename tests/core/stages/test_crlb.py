import itertools

import numpy as np
import pytest

from rae_core.experiments.simulation.fbm import fbm_pairs, matching_errors
from rae_core.imaging.similarity import Preprocessing, SimilarityMeasure
from rae_core.stages.crlb.dense import dense_bound
from rae_core.stages.crlb.spectral import spectral_bound
from rae_core.stages.crlb.texture import PairNoise, Texture, fit_texture


def texture(*theta):
    return Texture(*np.array(theta, float)[:, None])


def noise(reference=1.0, template=1.0, width=0.0, count=1):
    return PairNoise(np.tile([reference**2, template**2], (count, 1)), (width, width))


@pytest.mark.parametrize(
    ("size", "theta", "offset", "noises", "expected"),
    [  # N, (σ_R, σ_T, k, H), d as (row, col), (noise of each image, σ_c), σ_LB
        (17, (5, 5, 0.95, 0.65), (0.25, 0.25), (1, 1, 0), 0.04628),
        (17, (5, 5, 0.95, 0.65), (0.5, 0.5), (1, 1, 0), 0.05037),
        (17, (5, 5, 0.5, 0.5), (0.5, 0.5), (1, 1, 0), 0.13412),
        (17, (5, 5, -0.5, 0.5), (0.5, 0.5), (1, 1, 0), 0.13412),
        (17, (1, 1, 0.7, 0.65), (0.5, 0.5), (1, 1, 0), 0.24871),
        (17, (1, 1, 0.7, 0.65), (0.5, 0.5), (1, 1, 1.2), 0.10627),
        (17, (5, 5, 0.95, 0.2), (0.5, 0.5), (1, 1, 0), 0.11023),
        (17, (5, 5, 0.5, 0.85), (0.5, 0.5), (1, 1, 0), 0.12506),
        (17, (40, 2, 0.6, 0.7), (0.5, 0.5), (9, 3, 0.57), 0.25509),
        (17, (3, 8, 0.35, 0.4), (0.5, 0.5), (1, 6, 0), 0.32394),
        (11, (5, 5, 0.8, 0.65), (0.5, 0.5), (1, 1, 0), 0.10920),
        (25, (5, 5, 0.8, 0.65), (0.5, 0.5), (1, 1, 0), 0.04613),
    ],
)
def test_the_dense_bound_matches_an_independent_implementation(size, theta, offset, noises, expected):
    assert dense_bound(texture(*theta), noise(*noises), size, offset)[0] == pytest.approx(expected, rel=0.005)


def test_the_dense_bound_matches_finite_differences():
    size, theta = 5, np.array([3.0, 2.0, 0.7, 0.6, 0.3, 0.4])
    pixels = [np.array(pixel) - size // 2 for pixel in itertools.product(range(size), repeat=2)]
    pixels = [pixel for pixel in pixels if pixel.any()]

    def covariance(theta):
        reference, template, k, hurst, *offset = theta

        def increments(shift):
            def half(lag):
                return -0.5 * np.linalg.norm(lag) ** (2 * hurst)

            return np.array(
                [
                    [half(u - v - shift) - half(u - shift) - half(-v - shift) + half(-shift) for v in pixels]
                    for u in pixels
                ]
            )

        own, cross = increments(np.zeros(2)), k * reference * template * increments(np.array(offset))
        white = np.eye(len(pixels)) + 1
        return np.block([[reference**2 * own + white, cross], [cross.T, template**2 * own + white]])

    slopes = [(covariance(theta + step) - covariance(theta - step)) / 2e-5 for step in 1e-5 * np.eye(6)]
    terms = [np.linalg.solve(covariance(theta), slope) for slope in slopes]
    fisher = np.array([[np.trace(a @ b) / 2 for a in terms] for b in terms])
    expected = np.sqrt(np.diag(np.linalg.inv(fisher))[4:].mean())
    assert dense_bound(texture(*theta[:4]), noise(), size, (0.3, 0.4))[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("hurst", "k", "width"), list(itertools.product([0.2, 0.5, 0.85], [0.5, 0.95], [0, 1.2])))
def test_the_spectral_bound_is_near_the_dense_one(hurst, k, width):
    arguments = texture(5, 5, k, hurst), noise(width=width), 17
    assert spectral_bound(*arguments) == pytest.approx(dense_bound(*arguments), rel=0.1)


def test_uncorrelated_texture_has_no_finite_bound():
    for bound in (dense_bound, spectral_bound):
        assert bound(texture(5, 5, 0, 0.5), noise(), 9)[0] == np.inf


@pytest.mark.parametrize(("k", "hurst"), [(0.9, 0.65), (-0.6, 0.35)])
def test_the_fit_recovers_the_texture(k, hurst):
    pairs = fbm_pairs(np.random.default_rng(0), 200, 17, np.zeros(2), correlation=k, hurst=hurst)
    fitted = fit_texture(pairs, noise(count=200))
    assert np.median(fitted.sigma_reference) == pytest.approx(5, rel=0.1)
    assert np.median(fitted.correlation) == pytest.approx(k, abs=0.03)
    assert np.median(fitted.hurst) == pytest.approx(hurst, abs=0.1)


@pytest.mark.parametrize(("k", "hurst"), [(0.8, 0.65), (0.95, 0.3)])
def test_matching_is_efficient_but_does_not_beat_the_bound(k, hurst):
    bound = dense_bound(texture(5, 5, k, hurst), noise(), 17)[0]

    def efficiency(comparison):
        errors = matching_errors(np.random.default_rng(1), comparison, 320, correlation=k, hurst=hurst)
        assert len(errors) > 250
        return bound**2 / np.mean(errors**2)

    assert efficiency(SimilarityMeasure("intensity")) < 1
    assert 0.4 < efficiency(SimilarityMeasure("gradient", Preprocessing(0.0), Preprocessing(0.0))) < 1
