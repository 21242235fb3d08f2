"""The working resolution of a pair."""

import math
from dataclasses import dataclass

from rae_core.raster.grids.working_grids import pixel_sizes
from rae_core.raster.read.source import Source

_ENOUGH_SIDE = 128  # working pixels: some 50 of the smallest fragments
_MOST_OVERSAMPLING = 5  # a fragment then still spans three true pixels


@dataclass(frozen=True)
class Resolution:
    """The `pixel` of the working grids in metres, and the finest `detail` that each image keeps, in its own pixels."""

    pixel: float
    detail: tuple[float, float] = (1.0, 1.0)


def choose_resolution(reference: Source, template: Source, true_pixel: float | None = None) -> Resolution:
    """That of the coarser image, or the `true_pixel` in metres where an image has less detail than pixels.

    A drone survey may cover too few such pixels for enough fragments. The grid is then a few times finer,
    and the finer image is blurred to the detail of the other, since the rest would only be noise.
    """
    sizes = pixel_sizes(reference, template)
    coarsest = float(f"{max(*sizes, true_pixel or 0):.3g}")
    side = min(size * math.sqrt(math.prod(each.shape)) for size, each in zip(sizes, (reference, template), strict=True))
    factor = min(math.ceil(_ENOUGH_SIDE * coarsest / side), int(1.02 * coarsest / min(sizes)), _MOST_OVERSAMPLING)
    if factor <= 1:
        return Resolution(coarsest)
    first, second = (round(coarsest / size, 2) if coarsest > 1.05 * size else 1.0 for size in sizes)
    return Resolution(coarsest / factor, (first, second))
