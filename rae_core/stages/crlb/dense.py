"""The bound from the joint covariance of both fragments (paper, section 3.5)."""

import numpy as np

from rae_core.imaging.noise import correlation
from rae_core.model.correspondences import Texture
from rae_core.stages.crlb.texture import PairNoise


def dense_bound(texture: Texture, noise: PairNoise, size: int, offset: tuple[float, float] = (0.5, 0.5)) -> np.ndarray:
    """σ_LB (n,) in pixels, for fragments of `size`² that are `offset` (row, col) apart.

    With R(θ) the joint covariance of both fragments less their centre pixels, and θ = (σ_R, σ_T, k, H, d),
    Fisher_ij = ½·tr(R⁻¹·∂_i R·R⁻¹·∂_j R), and σ_LB² is the mean of the two entries of diag(Fisher⁻¹) for d.
    At a whole-pixel offset the derivative is undefined for H ≤ 0.5, hence the default.
    """
    pixels = np.indices((size, size)).reshape(2, -1).T
    lags = pixels[:, None] - pixels[None]
    distance = np.linalg.norm(lags, axis=-1)
    shapes = [_differenced(correlation(distance, width)) for width in noise.widths]
    thetas = zip(texture.sigma_reference, texture.sigma_template, texture.correlation, texture.hurst, strict=True)
    return np.array(
        [
            _bound(*theta, distance, lags - np.array(offset), variance[0] * shapes[0], variance[1] * shapes[1])
            for theta, variance in zip(thetas, noise.variance, strict=True)
        ]
    )


def _differenced(covariance: np.ndarray) -> np.ndarray:
    """The covariance after the centre pixel is subtracted from the others, which removes the mean."""
    centre = len(covariance) // 2
    full = covariance - covariance[centre] - covariance[:, [centre]] + covariance[centre, centre]
    return np.delete(np.delete(full, centre, axis=0), centre, axis=1)


def _bound(
    sigma_r: float,
    sigma_t: float,
    k: float,
    hurst: float,
    distance: np.ndarray,
    cross_lags: np.ndarray,
    noise_r: np.ndarray,
    noise_t: np.ndarray,
) -> float:
    if sigma_r * sigma_t * k == 0:
        return np.inf
    cross_distance = np.linalg.norm(cross_lags, axis=-1)
    raw_own, raw_cross = -0.5 * distance ** (2 * hurst), -0.5 * cross_distance ** (2 * hurst)
    own, cross = _differenced(raw_own), _differenced(raw_cross)
    own_by_hurst = _differenced(2 * raw_own * np.log(np.maximum(distance, 1)))
    cross_by_hurst = _differenced(2 * raw_cross * np.log(cross_distance))
    by_offset = [_differenced(-2 * hurst * raw_cross * cross_lags[..., i] / cross_distance**2) for i in (0, 1)]

    def joint(reference: np.ndarray, template: np.ndarray, between: np.ndarray) -> np.ndarray:
        return np.block([[reference, between], [between.T, template]])

    rr, tt, rt, zero = sigma_r**2, sigma_t**2, k * sigma_r * sigma_t, np.zeros_like(own)
    # Derivatives by ln σ and ln k: the same bound on d, from a better conditioned matrix.
    derivatives = [
        joint(2 * rr * own, zero, rt * cross),
        joint(zero, 2 * tt * own, rt * cross),
        joint(zero, zero, rt * cross),
        joint(rr * own_by_hurst, tt * own_by_hurst, rt * cross_by_hurst),
        *(joint(zero, zero, rt * derivative) for derivative in by_offset),
    ]
    precision = np.linalg.inv(joint(rr * own + noise_r, tt * own + noise_t, rt * cross))
    products = np.array([precision @ derivative for derivative in derivatives])
    fisher = 0.5 * products.reshape(6, -1) @ products.transpose(0, 2, 1).reshape(6, -1).T
    return float(np.sqrt(np.diag(np.linalg.pinv(fisher, hermitian=True))[4:].mean()))
