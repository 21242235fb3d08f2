"""Affine maps of points, as (2, 3) arrays or their six numbers in row order."""

import math

import numpy as np

AffineCoefficients = tuple[float, float, float, float, float, float]
Map = AffineCoefficients | np.ndarray

IDENTITY: AffineCoefficients = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


def matrix(affine: Map) -> np.ndarray:
    """The (3, 3) homogeneous form."""
    return np.array((*coefficients_of(affine), 0.0, 0.0, 1.0)).reshape(3, 3)


def coefficients_of(affine: Map) -> AffineCoefficients:
    a, b, c, d, e, f = np.asarray(affine, float).ravel()[:6].tolist()
    return a, b, c, d, e, f


def apply(affine: Map, points: np.ndarray) -> np.ndarray:
    """Map points (..., 2)."""
    a, b, c, d, e, f = coefficients_of(affine)
    x, y = points[..., 0], points[..., 1]
    return np.stack([a * x + b * y + c, d * x + e * y + f], axis=-1)


def invert(affine: Map) -> AffineCoefficients:
    return coefficients_of(np.linalg.inv(matrix(affine)))


def compose(outer: Map, inner: Map) -> AffineCoefficients:
    """The map that applies `inner`, then `outer`."""
    return coefficients_of(matrix(outer) @ matrix(inner))


def scaling(factor: float) -> AffineCoefficients:
    return factor, 0.0, 0.0, 0.0, factor, 0.0


def translation(x: float, y: float) -> AffineCoefficients:
    return 1.0, 0.0, x, 0.0, 1.0, y


def fit(source: np.ndarray, target: np.ndarray) -> AffineCoefficients:
    """The least-squares map from points (n, 2) to points (n, 2)."""
    centre = source.mean(axis=0)
    design = np.column_stack([source - centre, np.ones(len(source))])
    return compose(np.linalg.lstsq(design, target)[0].T, translation(*-centre))


def pixel_size(steps: np.ndarray) -> float:
    """√|det| of a (2, 2) matrix: the side of a square with the area that it gives one pixel."""
    (a, b), (c, d) = steps.tolist()
    return math.sqrt(abs(a * d - b * c))


def linear_part(affine: Map) -> np.ndarray:
    """The (2, 2) matrix, without the translation."""
    return matrix(affine)[:2, :2]


def rotation_and_scale(affine: Map) -> tuple[float, float]:
    """The nearest rotation (degrees, from +x towards +y) and scale (paper, section 3.2)."""
    linear = linear_part(affine)
    left, _, right = np.linalg.svd(linear)
    rotation = left @ right
    angle = np.degrees(np.arctan2(rotation[1, 0], rotation[0, 0]))
    return float(angle), pixel_size(linear)


def similarity(degrees: float, scale: float, about: np.ndarray) -> AffineCoefficients:
    """Rotation and scaling that leave the point `about` (2,) in place."""
    cos, sin = scale * np.cos(np.radians(degrees)), scale * np.sin(np.radians(degrees))
    return compose(translation(*about), compose((cos, -sin, 0.0, sin, cos, 0.0), translation(*-about)))


def spans_plane(points: np.ndarray) -> bool:
    """Whether points (n, 2) determine an affine map: they are finite and not on one line."""
    if len(points) < 3 or not np.isfinite(points).all():
        return False
    longer, shorter = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(shorter > 1e-3 * longer)
