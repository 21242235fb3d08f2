"""Where an Item says that it lies."""

import contextlib
import math

import numpy as np

from rae_core.raster.georeference.crs import LONLAT
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.coverage import Bounds, bounds_of
from rae_core.stac.documents import Document

_ANYWHERE = Bounds(0.0, 0.0, 0.0, 1e9)


def item_bounds(item: Document) -> Bounds:
    """From its `bbox`. An Item without a usable one may lie anywhere, and its raster's header decides."""
    with contextlib.suppress(KeyError, TypeError, ValueError):
        (west, south, *_), (east, north, *_) = np.array(item.content["bbox"], float).reshape(2, -1).tolist()
        width = east - west + 360 * (east < west)  # it may cross the antimeridian
        if math.isfinite(width) and -90 <= south < north <= 90:
            box = Georeference("geotransform", LONLAT, (1, 1), (width, 0.0, west, 0.0, south - north, north))
            return (bounds_of(box) or _ANYWHERE)._replace(pixel=0.0)
    return _ANYWHERE
