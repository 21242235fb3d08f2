"""A homography for each scene, in an adjustment that is made for polynomials.

A homography near the identity moves a point (u, v) by an affine map plus (g·u + h·v)·(u, v). So it is a polynomial of
order 2 whose twelve coefficients follow from eight parameters. Those couple the two axes, so the network gets one
axis with eight terms.
"""

from dataclasses import replace

import numpy as np

from rae_core.stages.stack.network import Observation

# (axis, term, parameter), for the terms 1, u, v, u², uv, v²
_BASIS = np.zeros((2, 6, 8))
_BASIS[0, :3, :3] = _BASIS[1, :3, 3:6] = np.eye(3)
_BASIS[0, 3:5, 6:] = _BASIS[1, 4:, 6:] = np.eye(2)


def as_homography(observation: Observation) -> Observation:
    """One of order 2, as far as it concerns homographies. Its rows stay orthonormal over the overlap."""
    designs = (observation.design[:, None] @ _BASIS).reshape(2, 12, 8)
    project = np.linalg.qr(designs[1])[0].T
    return replace(
        observation,
        design=project @ designs,
        measured=project @ observation.measured.T.reshape(12, 1),
        covariance=project @ np.kron(np.eye(2), observation.covariance) @ project.T,
        roughness=2 * observation.roughness,
    )


def homography_moments(moments: np.ndarray) -> np.ndarray:
    """(scenes, 8, 8) from the moments (scenes, 6, 6) of order 2."""
    return np.einsum("atp,stu,auq->spq", _BASIS, moments, _BASIS)


def as_coefficients(parameters: np.ndarray) -> np.ndarray:
    """(6, 2) from a homography's parameters (8, 1)."""
    return (_BASIS @ parameters)[..., 0].T


def per_axis(covariance: np.ndarray) -> np.ndarray:
    """That (6, 6) of the coefficients from that (8, 8) of the parameters, as the mean of the two axes."""
    return np.asarray(np.mean(_BASIS @ covariance @ _BASIS.transpose(0, 2, 1), axis=0))
