"""The two images of a registration, the ground under them, and their pyramid."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rae_core.geometry.grid import Shape, Window, factor_for
from rae_core.imaging.image import Image, WorkingImage, decimate
from rae_core.imaging.terrain import Terrain

_MOST_HELD = 2048**2  # pixels of the largest level that is kept in memory


@dataclass(frozen=True)
class Pair:
    """Two images on their working grids.

    `terrain` holds the heights of a model's relief. `stable` lies on the reference's grid, and is finite on the ground
    that the user named as the datum. If the pair `holds_levels`, its small levels are read once and kept in memory.
    That suits a stage that reads all of them; it changes no value.
    """

    reference: WorkingImage
    template: WorkingImage
    terrain: Terrain | None = None
    stable: Image | None = None
    holds_levels: bool = False

    @property
    def images(self) -> tuple[WorkingImage, WorkingImage]:
        return self.reference, self.template

    @property
    def area(self) -> int:
        """Working pixels of the smaller image, which bound the overlap."""
        return min(math.prod(image.shape) for image in self.images)

    @property
    def shaded(self) -> bool:
        """Whether heights are matched against an image."""
        return (self.reference.kind == "dem") != (self.template.kind == "dem")

    def level(self, factor: int) -> tuple[Image, Image]:
        """The reference and the template as means of `factor`² blocks. `factor` is a power of two."""
        if factor not in self._levels:
            self._levels[factor] = self._decimated(0, factor), self._decimated(1, factor)
        return self._levels[factor]

    @cached_property
    def _levels(self) -> dict[int, tuple[Image, Image]]:
        return {1: (self.reference.pixels, self.template.pixels)}

    def _decimated(self, which: int, factor: int) -> Image:
        """Every small level comes from the largest of them, so that the full image is read only once."""
        largest = max(factor_for(max(math.prod(image.shape) for image in self.images), _MOST_HELD), 2)
        source = largest if factor > largest else 1
        image = self.level(source)[which]
        if self.holds_levels and factor >= largest:
            return decimate(image, factor // source)
        return _Decimated(image, factor // source)


@dataclass(frozen=True)
class _Decimated:
    """An `Image` of block means, which are computed as it is read."""

    image: Image
    factor: int

    @property
    def shape(self) -> Shape:
        return -(-self.image.shape[0] // self.factor), -(-self.image.shape[1] // self.factor)

    def __getitem__(self, window: Window) -> np.ndarray:
        bounds = (axis.indices(side)[:2] for axis, side in zip(window, self.shape, strict=True))
        rows, cols = (slice(start * self.factor, stop * self.factor) for start, stop in bounds)
        return decimate(self.image[rows, cols], self.factor)

    def __setitem__(self, window: Window, values: np.ndarray) -> None:
        raise TypeError("a decimated view is read-only")
