"""Heights under a working grid."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.imaging.image import Image, decimate
from rae_core.imaging.resample import bilinear_at
from rae_core.util.jit import kernel

MAX_CELLS = 4096**2  # a terrain is held in memory


@dataclass(frozen=True)
class Terrain:
    """`heights` (rows, cols) in metres, without voids. `to_cells` takes working pixels to its own."""

    heights: np.ndarray
    to_cells: affine.AffineCoefficients
    # What is known of the heights. Every view of them shares it, since finding it reads them all.
    _statistics: dict[str, float] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def from_image(cls, image: Image, to_image: affine.Map = affine.IDENTITY) -> "Terrain":
        """Decimated to fit in memory, each void taking its nearest height."""
        factor = math.ceil(math.sqrt(image.shape[0] * image.shape[1] / MAX_CELLS))
        heights = decimate(image, factor)
        voids = np.isnan(heights)
        if voids.any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(voids, return_distances=False, return_indices=True)
            heights = heights[tuple(nearest)]
        return cls(heights, affine.compose(affine.scaling(1 / factor), to_image))

    def _statistic(self, name: str, **options: type) -> float:
        if name not in self._statistics:
            self._statistics[name] = float(getattr(self.heights, name)(**options))
        return self._statistics[name]

    @property
    def mean(self) -> float:
        return self._statistic("mean", dtype=np.float64)

    @property
    def limits(self) -> tuple[float, float]:
        return self._statistic("min"), self._statistic("max")

    def seen_through(self, transform: affine.Map) -> "Terrain":
        """The same heights under another grid, whose pixels `transform` takes to this one's."""
        return replace(self, to_cells=affine.compose(self.to_cells, transform))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Bilinear heights (...,) at working pixels (..., 2); the edge's height beyond the edge."""
        return self.intersect(points, np.zeros(2))

    def intersect(self, base: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The height h at which the line `base + h · direction` meets the ground.

        Both are (..., 2): working pixels, and pixels per metre. In layover it is one of the crossings.
        """
        cells = affine.apply(self.to_cells, base).reshape(-1, 2)
        slant = direction @ affine.linear_part(self.to_cells).T
        slants = np.broadcast_to(slant, base.shape).reshape(-1, 2).copy()
        return _intersect(self.heights, cells, slants, *self.limits).reshape(base.shape[:-1])


@kernel
def _intersect(heights: np.ndarray, cells: np.ndarray, slants: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Secant steps inside a shrinking bracket: plain iteration diverges on steep slopes."""
    found = np.full(len(cells), np.nan)
    for n in range(len(cells)):
        x, y, dx, dy = cells[n, 0], cells[n, 1], slants[n, 0], slants[n, 1]
        if not math.isfinite(x + y + dx + dy):
            continue
        low, high = lowest, highest
        height, rate, last_height, last_gap = (low + high) / 2, 1.0, 0.0, 0.0
        for step in range(50):
            gap = bilinear_at(heights, x + height * dx - 0.5, y + height * dy - 0.5) - height
            if abs(gap) < 1e-4:
                break
            low, high = (height, high) if gap > 0 else (low, height)
            if step:
                rate = (last_gap - gap) / (height - last_height)
            last_height, last_gap = height, gap
            height += gap / rate
            if step > 10 or not low <= height <= high:
                height = (low + high) / 2
        found[n] = height
    return found
