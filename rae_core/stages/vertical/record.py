"""What a result says of heights, apart from the fit so that it loads quickly."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from rae_core.geometry.polynomial import Polynomial

Mode = Literal["off", "offset", "tilt", "surface"]
SurfaceShape = Literal["tilt", "dome", "scale"]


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
class Curve:
    """Linear between `values` at rising `nodes`, and constant beyond them."""

    nodes: tuple[float, ...]
    values: tuple[float, ...]

    def __call__(self, at: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(at, self.nodes, self.values))


class Correlation(NamedTuple):
    """A spherical model with a `range` in metres, whose sill between two pixels is `relative` σ₁ σ₂ + `absolute` m²."""

    range: float
    relative: float
    absolute: float


@dataclass(frozen=True)
class Scatter:
    """The random error of one pixel's height difference, and how it is correlated.

    Sigma is `by_slope`, in metres, times the factor `by_curvature`. Slope is a tangent, and curvature in 1/m. Where
    they are unknown it is `beside_voids`. The covariance of two errors is the sum of the `correlations`.
    """

    by_slope: Curve
    by_curvature: Curve
    beside_voids: float
    correlations: tuple[Correlation, ...] = ()

    def sigma(self, slope: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        sigma = self.by_slope(slope) * self.by_curvature(curvature)
        return np.where(np.isfinite(slope + curvature), sigma, self.beside_voids)


def spherical(distances: np.ndarray, reach: float) -> np.ndarray:
    """The correlation of the spherical model, which ends at its range `reach`."""
    scaled = np.minimum(distances / reach, 1)
    return 1 - scaled * (1.5 - 0.5 * scaled**2)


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

    `scatter` is the error of single differences; results of earlier releases have none. `copied` says that
    some ground was left out as a copy. `dates` are the reference's and the template's in ISO 8601, if both are known.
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
    scatter: Scatter | None = None
    copied: bool = False
    dates: tuple[str, str] | None = None

    @property
    def shapes(self) -> list[SurfaceShape]:
        """Those that were fitted beside the offset."""
        return [shape for shape in get_args(SurfaceShape) if getattr(self, shape) is not None]
