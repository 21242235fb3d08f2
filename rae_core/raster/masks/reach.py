"""Whether polygons touch an image at all. Those that do not were probably misread."""

import numpy as np
import shapely

from rae_core.geometry.grid import inside, lattice
from rae_core.raster.georeference.georeference import Georeference


def misses(shapes: np.ndarray, crs: str | None, image: Georeference) -> bool:
    """Whether there are `shapes`, in `crs` or else in the image's pixels, and none of them touches it."""
    if not len(shapes):
        return False
    corners, frame = shapely.get_coordinates(shapes), lattice(image.shape, 17)
    with np.errstate(all="ignore"):  # they may lie anywhere
        if crs:
            corners, frame = image.to_pixels(corners[:: len(corners) // 1000 + 1], crs), image.to_ground(frame, crs)
        footprint = shapely.convex_hull(shapely.multipoints(frame[np.isfinite(frame).all(axis=1)]))
        return not (inside(corners, image.shape).any() or shapely.intersects(shapes, footprint).any())
