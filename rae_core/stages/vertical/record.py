"""What a result says of heights, apart from the fit so that it loads quickly."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rae_core.geometry.polynomial import Polynomial

Mode = Literal["off", "offset", "tilt", "surface"]


@dataclass(frozen=True)
class HeightPlane:
    """By how many metres the template is too high: surface(x) + scale · (h − datum), where the true height is h.

    The `surface` is a level, a plane or a dome over the template's working pixels x. `covariance` (terms, terms)
    is that of its coefficients, which are shaped (terms, 1).
    """

    surface: Polynomial
    covariance: np.ndarray
    scale: float = 0.0
    datum: float = 0.0

    def at(self, points: np.ndarray) -> np.ndarray:
        """(...,): the excess of ground at height zero, at template working pixels (..., 2)."""
        return self.surface(points)[..., 0] - self.scale * self.datum

    @property
    def gain(self) -> float:
        """The factor that undoes the scale, once `at` is taken off."""
        return 1 / (1 + self.scale)

    def corrected(self, heights: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The template's `heights` (...,) at its working pixels (..., 2), less their error."""
        return (heights - self.at(points)) * self.gain


@dataclass(frozen=True)
class Vertical:
    """Template less reference, in metres, on stable ground.

    `offset` and its `sigma` hold at the centre of the ground compared. `tilt` is in metres per kilometre, east and
    north. `dome` is the excess of the centre over the corners, and `scale` the share by which heights are
    stretched; each is None unless it was removed.

    The NMADs are of the ground compared, as georeferenced and as corrected. `removed` says what the outputs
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
