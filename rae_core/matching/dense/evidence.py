"""What one pass measures in a window of the template."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from rae_core.matching.dense.overlay import CELL

STRIP = 8  # cells over which a row of pixels is summed


@dataclass(frozen=True)
class Evidence:
    """Normal equations A·δ = b for a step δ from the present field, in template pixels of the pass's level.

    `cells` (5, rows, cols) holds A_xx, A_xy, A_yy, b_x and b_y. `strips` (5, pixel rows, strips) holds the same
    for each row of pixels, in strips of `STRIP` cells. `overlap` and `confirmed` are as in `FieldEstimate`.
    """

    cells: np.ndarray
    strips: np.ndarray
    overlap: np.ndarray
    confirmed: np.ndarray

    @classmethod
    def none(cls, rows: int, cols: int) -> "Evidence":
        """For so many cells."""
        shapes = (5, rows, cols), (5, rows * CELL, -(-cols // STRIP)), (rows, cols), (rows, cols)
        return cls(*(np.zeros(shape, np.float32) for shape in shapes))

    @classmethod
    def join(cls, parts: Sequence["Evidence"], axis: int) -> "Evidence":
        """Neighbouring windows: along axis −1 from left to right, and along −2 from top to bottom."""
        return cls(
            *(
                np.concatenate([getattr(part, each.name) for part in parts], axis, dtype=np.float32)
                for each in fields(cls)
            )
        )


def times(information: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """A·v for symmetric matrices (3, ...) and vectors (2, ...)."""
    return information[:2] * vectors[0] + information[1:] * vectors[1]


def solved(equations: np.ndarray) -> np.ndarray:
    """δ (2, ...) of normal equations (5, ...); zero along an axis that they do not determine."""
    ridge = 1e-3 * (equations[0] + equations[2]) + 1e-12
    xx, xy, yy = equations[0] + ridge, equations[1], equations[2] + ridge
    return times(np.array([yy, -xy, xx]) / (xx * yy - xy**2), equations[3:])


def in_basis(equations: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Normal equations (5, ...) for δ, as those for p, where δ = basis·p."""
    (a, b), (c, d) = basis
    change = np.zeros((5, 5))
    change[:3, :3] = [[a * a, 2 * a * c, c * c], [a * b, a * d + b * c, c * d], [b * b, 2 * b * d, d * d]]
    change[3:, 3:] = basis.T
    return np.tensordot(change, equations, 1)


def per_axis(variances: np.ndarray) -> np.ndarray:
    """One variance for a round error, from those (2, ...) along two axes.

    An error along one axis needs (1.96 / 2.45)² of its variance, and not half, to fill the 95 % circle.
    """
    return 0.64 * variances.max(axis=0) + 0.36 * variances.min(axis=0)
