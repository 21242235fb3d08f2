"""Exact samples of the paper's texture model, for tests of the bound and of the matcher."""

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.polynomial import Polynomial
from rae_core.geometry.sampling import tiling
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.matching.fragments.cutting import Fragments, ImagePair
from rae_core.matching.fragments.match import MatchSettings, match
from rae_core.model.polynomial_model import PolynomialModel


def fbm_pairs(
    random: np.random.Generator,
    count: int,
    size: int,
    shift: np.ndarray,
    *,
    amplitude: float = 5.0,
    correlation: float = 0.9,
    hurst: float = 0.65,
    noise: float = 1.0,
) -> np.ndarray:
    """(count, 2, size, size): references, and templates whose pixel u shows the reference at u + `shift`.

    `shift` is (col, row). Both have fBm texture of the given amplitude, and white noise.
    """
    pixels = np.indices((size, size))[::-1].reshape(2, -1).T + 1.0
    points = np.vstack([pixels, pixels + shift])
    from_origin = np.linalg.norm(points, axis=-1) ** (2 * hurst)
    apart = np.hypot(*(points.T[:, :, None] - points.T[:, None])) ** (2 * hurst)
    covariance = amplitude**2 * (from_origin[:, None] + from_origin - apart) / 2
    covariance *= np.kron([[1, correlation], [correlation, 1]], np.ones((size**2, size**2)))
    root = np.linalg.cholesky(covariance + noise**2 * np.eye(len(points)))
    return (random.standard_normal((count, len(points))) @ root.T).reshape(count, 2, size, size)


def matching_errors(
    random: np.random.Generator, comparison: SimilarityMeasure, count: int, shifts: int = 8, **texture: float
) -> np.ndarray:
    """(n, 2) errors of 17-pixel matches on such pairs, over uniformly random sub-pixel shifts."""
    side, truth = 29, random.uniform(-0.5, 0.5, (shifts, 2))
    pairs = np.concatenate([fbm_pairs(random, count // shifts, side, shift, **texture) for shift in truth])
    reference, template = pairs.swapaxes(0, 1).reshape(2, -1, side).astype(np.float32)
    model = PolynomialModel(Polynomial.from_affine(affine.IDENTITY, reference.shape))
    fragments = Fragments.around(tiling(reference.shape, side), model, None, 2.0)
    found = match(ImagePair(reference, template, comparison, model), fragments, MatchSettings(17))
    return found.reference - found.template - truth[found.fragment // (count // shifts)]
