"""Projective maps of points, as (3, 3) arrays or their nine numbers in row order.

The sign matters: the third coordinate w is positive on the visible side of the horizon.
"""

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, inside, lattice

HomographyCoefficients = tuple[float, ...]
Homography = HomographyCoefficients | np.ndarray
_FARTHEST = 5.0  # times the distance at which w is 1: a pixel there is 25 times as long on the ground
_LARGEST_TILT = 8.0  # the ratio of a pixel's sides on the ground, beyond which a homography is degenerate
_SAME_FIT = 1.5  # times the variance of a homography's residuals, under which an affine does as well


def matrix(homography: Homography) -> np.ndarray:
    return np.asarray(homography, float).reshape(3, 3)


def coefficients_of(homography: Homography) -> HomographyCoefficients:
    return tuple(matrix(homography).ravel().tolist())


def denominator(homography: Homography, points: np.ndarray) -> np.ndarray:
    """w (...,) at points (..., 2). For a frame it is inversely proportional to the ground's distance."""
    g, h, i = matrix(homography)[2].tolist()
    return g * points[..., 0] + h * points[..., 1] + i


def apply(homography: Homography, points: np.ndarray) -> np.ndarray:
    """Map points (..., 2); NaN on the horizon and beyond it."""
    w = denominator(homography, points)
    return affine.apply(matrix(homography), points) / np.where(w > 0, w, np.nan)[..., None]


def invert(homography: Homography) -> np.ndarray:
    return np.linalg.inv(matrix(homography))


def jacobian(homography: Homography, points: np.ndarray) -> np.ndarray:
    """(..., 2, 2): the derivative of output i by input j."""
    full = matrix(homography)
    slopes = full[:2, :2] - apply(full, points)[..., None] * full[2, :2]
    return slopes / denominator(full, points)[..., None, None]


def fit(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The map from points (n, 2) to points (n, 2) by the normalised direct linear transform, with w = 1 at their mean.

    Pairs that are not finite are left out.
    """
    finite = np.isfinite(source + target).all(axis=1)
    source, target = source[finite], target[finite]
    before, after = _normalising(source), _normalising(target)
    points = np.column_stack([affine.apply(before, source), np.ones(len(source))])
    x, y = affine.apply(after, target).T[..., None]
    rows = np.block([[points, 0 * points, -x * points], [0 * points, points, -y * points]])
    found = np.linalg.eigh(rows.T @ rows)[1][:, 0].reshape(3, 3)
    return np.linalg.inv(after) @ found @ before / found[2, 2]


def simplest_fit(source: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """The same as (3, 3), or the affine map if that fits about as well. None if the points (n ≥ 4) determine neither.

    That is so if they lie on a line in either image, or if the map would fold or flatten the ground between them.
    """
    if not (affine.spans_plane(source) and affine.spans_plane(target)):
        return None
    found, plain = fit(source, target), affine.matrix(affine.fit(source, target))
    own, other = (np.sum((apply(each, source) - target) ** 2) for each in (found, plain))
    if other <= max(_SAME_FIT * own * (len(source) - 3) / max(len(source) - 4, 1), 1e-6):
        found = plain
    elif not np.isfinite(own):
        return None
    longer, shorter = np.linalg.svd(jacobian(found, source.mean(axis=0)), compute_uv=False)
    return found if longer < _LARGEST_TILT * shorter else None


def tangent(homography: Homography, point: np.ndarray) -> affine.AffineCoefficients:
    """The affine map that agrees with it at a point (2,)."""
    linear = jacobian(homography, point)
    return affine.coefficients_of(np.column_stack([linear, apply(homography, point) - linear @ point]))


def _normalising(points: np.ndarray) -> np.ndarray:
    """(3, 3) that centres the points and gives them a spread of 1."""
    centre = points.mean(axis=0)
    return affine.matrix(affine.compose(affine.scaling(1 / np.std(points - centre)), affine.translation(*-centre)))


def departure(source: np.ndarray, target: np.ndarray) -> float:
    """How far, at most, points (n, 2) lie from the affine map of their sources (n, 2) that is nearest to them."""
    return float(np.linalg.norm(affine.apply(affine.fit(source, target), source) - target, axis=1).max())


def overlap(homography: Homography, source: Shape, target: Shape) -> np.ndarray:
    """(n, 4): points of one image and where they lie in the other, spread over the ground that both show.

    The lattice is laid on the source, unless that leaves it few points because the target is much smaller.
    """
    points = lattice(source, 33)
    within = inside(apply(homography, points), target)
    if within.mean() < 0.1:
        points = np.vstack([points, apply(invert(homography), lattice(target, 17))])
        within = np.concatenate([within, inside(points[len(within) :], source)])
    return np.hstack([points[within], apply(homography, points[within])])


def short_of_horizon(homography: Homography, points: np.ndarray, shape: Shape) -> np.ndarray:
    """Points (n, 2) of an image, of which those near the horizon or beyond are drawn back to where ground shows.

    The homography must be scaled so that w is 1 on the ground of interest.
    """
    slope = matrix(homography)[2, :2]
    for _ in range(8):  # a point that reaches the image's edge slides along it
        lacking = np.maximum(1 / _FARTHEST - denominator(homography, points), 0)
        if lacking.any():
            points = np.clip(points + np.outer(lacking, slope / (slope @ slope)), 0, shape[::-1])
    return points
