"""Exact samples of the paper's texture model, for tests of the bound and of the matcher."""

import numpy as np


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
