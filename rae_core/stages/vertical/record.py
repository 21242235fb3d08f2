"""What a result says of heights, apart from the fit so that it loads quickly."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rae_core.geometry.polynomial import Polynomial

Mode = Literal["off", "offset", "tilt", "surface"]


@dataclass(frozen=True)
class HeightPlane:
    """By how many metres the template is too high: a polynomial of order 0 or 1 over its working pixels.

    `covariance` (terms, terms) is that of the `surface`'s coefficients, which are shaped (terms, 1).
    """

    surface: Polynomial
    covariance: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """(...,) at template working pixels (..., 2)."""
        return self.surface(points)[..., 0]


@dataclass(frozen=True)
class Vertical:
    """Template less reference, in metres, on stable ground.

    `offset` and its `sigma` hold at the centre of the overlap. `tilt` is in metres per kilometre, east and north.
    The NMADs are of all the ground in common, as georeferenced and as corrected. `removed` says what the outputs
    have taken off the heights, and `heights` holds nine tenths of the template's. The height differences
    `refined` the plan position by so many reference pixels, as a root mean square. In a stack the offset is
    relative to the stack's datum, and the NMADs are `against` one other scene.
    """

    offset: float
    sigma: float
    tilt: tuple[float, float] | None
    tilt_sigma: tuple[float, float] | None
    nmad_before: float | None
    nmad_after: float
    stable_share: float
    removed: Mode
    heights: tuple[float, float]
    plane: HeightPlane
    refined: float = 0.0
    against: str | None = None
    dome: float | None = None
    dome_sigma: float | None = None
    scale: float | None = None
    scale_sigma: float | None = None
