"""Tiles as one raster on the pixel lattice of the first. Tiles on other lattices are reprojected as they are read."""

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.io import DatasetReader, MemoryFile
from rasterio.vrt import WarpedVRT

from rae_core.geometry.grid import Window, clipped, grown, lattice, whole, window_around, window_origin, window_shape
from rae_core.raster.georeference.crs import name_of
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.read.drawing import corner_on, mosaic

_REACH = 30_000  # pixels from the first tile: a map of a continent must not make the mosaic as large
_TOLERANCE = 0.001  # pixels, of GDAL's piecewise linear reprojection


@contextlib.contextmanager
def open_mosaic(tiles: Sequence[DatasetReader]) -> Iterator[DatasetReader]:
    """Where tiles overlap, one on the first's lattice lies on top, since its pixels are not resampled."""
    first = tiles[0]
    others = [tile for tile in tiles[1:] if tile.crs and first.crs and corner_on(tile, first) is None]
    own = [first, *(tile for tile in tiles[1:] if tile not in others)]
    with contextlib.ExitStack() as files:
        text = mosaic(own, beneath=[_reprojected(tile, first, files) for tile in others])
        if any(tile.dtypes != first.dtypes for tile in tiles):  # else GDAL would round and clip to the first's type
            text = re.sub(r'dataType="(Byte|U?Int\d+)" band=', 'dataType="Float32" band=', text)
        yield files.enter_context(rasterio.open(text))


def _reprojected(tile: DatasetReader, first: DatasetReader, files: contextlib.ExitStack) -> DatasetReader:
    """A virtual raster of the tile on the lattice of `first`, with NaN around it."""
    own, other = (
        Georeference("geotransform", name_of(each.crs), each.shape, each.transform[:6]) for each in (tile, first)
    )
    near = clipped(_window_in(own, other, grown(whole(first.shape), _REACH)), tile.shape)
    window = _window_in(other, own, near if min(window_shape(near)) else whole(tile.shape))
    height, width = window_shape(window)
    grid = {"transform": first.transform * rasterio.Affine.translation(*window_origin(window)), "crs": first.crs}
    values = {"dtype": "float32", "nodata": np.nan, "resampling": Resampling.cubic, "tolerance": _TOLERANCE}
    with WarpedVRT(tile, height=height, width=width, **grid, **values) as warped:
        text = warped.tags(ns="xml:VRT")["xml:VRT"]
    return files.enter_context(files.enter_context(MemoryFile(text.encode(), ext=".vrt")).open())


def _window_in(target: Georeference, source: Georeference, window: Window) -> Window:
    """The pixels of `target` around a window of `source`."""
    points = lattice(window_shape(window), 17) + window_origin(window)
    return window_around(target.to_pixels(source.to_ground(points, source.crs), source.crs), 0)
