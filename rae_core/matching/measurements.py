"""What a matcher is, and what it measures in a window of the template."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from rae_core.geometry.grid import Window, window_shape
from rae_core.model.alignment import Alignment
from rae_core.model.pair import Pair
from rae_core.model.variances import Variances

CELL = 8  # pixels of a level
STRIP = 8  # cells over which a row of pixels is summed


@dataclass(frozen=True)
class Measurements:
    """Normal equations A·δ = b for a step δ from the present field, in template pixels of the matcher's level.

    `cells` (5, rows, cols) holds the information A_xx, A_xy, A_yy, and b_x and b_y. `strips` (5, pixel rows, strips)
    holds the same for each row of pixels. `overlap`, `confirmed` and `aperture` are as in `FieldEstimate`. The
    information of a search is in px⁻². That of any other matcher is known up to a factor, which the fit estimates.
    """

    cells: np.ndarray
    strips: np.ndarray
    overlap: np.ndarray
    confirmed: np.ndarray
    is_search: bool = False
    aperture: np.ndarray | None = None

    @classmethod
    def none(cls, window: Window, is_search: bool = False) -> "Measurements":
        rows, cols = (side // CELL for side in window_shape(window))
        shapes = (5, rows, cols), (5, rows * CELL, -(-cols // STRIP)), (rows, cols), (rows, cols)
        cells, strips, overlap, confirmed = (np.zeros(shape, np.float32) for shape in shapes)
        return cls(cells, strips, overlap, confirmed, is_search, np.zeros_like(overlap) if is_search else None)


Record = TypeVar("Record")
Measured = TypeVar("Measured", covariant=True)


class Matcher(Protocol[Measured]):
    """It works on `pair.level(factor)`, in windows of whole cells. Its record's arrays are (..., rows, cols)."""

    @property
    def factor(self) -> int: ...

    def measure(self, pair: Pair, alignment: Alignment, window: Window) -> Measured:
        """Around the alignment's model and field."""

    def nothing(self, window: Window) -> Measured:
        """For a window outside the overlap."""


def joined(parts: Sequence[Record], axis: int) -> Record:
    """The records of neighbouring windows as one: along axis −1 from left to right, and along −2 from the top."""
    first: Any = parts[0]
    changes: dict[str, Any] = {}
    for name in (each.name for each in fields(first)):
        values = [getattr(part, name) for part in parts]
        if isinstance(values[0], np.ndarray):
            changes[name] = np.concatenate(values, axis, dtype=np.float32)
        elif isinstance(values[0], Variances):
            changes[name] = replace(values[0], layers=np.concatenate([each.layers for each in values], axis))
    return replace(first, **changes) if len(parts) > 1 else first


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
