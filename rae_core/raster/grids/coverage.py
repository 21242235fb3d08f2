"""Which tiles of a library lie under a scene, and in which order they are joined."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry.grid import clipped, inside, lattice, window_around, window_shape
from rae_core.raster.georeference.crs import body_of, geocentric, share_ground, to_lonlat
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.georeference.placing import place
from rae_core.raster.read.drawing import corner_on
from rae_core.raster.stores.datasets import open_dataset, open_tiles


class Bounds(NamedTuple):
    """A sphere that holds a raster, in geocentric metres, which know no zones, poles or antimeridian.

    `pixel` is the raster's pixel size in metres, or 0 if that is not known.
    """

    x: float
    y: float
    z: float
    radius: float
    pixel: float = 0.0


class Reach(NamedTuple):
    """How far a scene may lie from where it claims to: `metres`, plus `pixels` of the coarser of scene and tile."""

    metres: float
    pixels: float


def bounds_of(georeference: Georeference) -> Bounds | None:
    """None for a raster that lies on no body."""
    crs, body = georeference.crs, body_of(georeference.crs)
    if body is None:
        return None
    points = geocentric(to_lonlat(georeference.to_ground(lattice(georeference.shape, 5), crs), crs), body)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return None
    centre = points.mean(axis=0)
    radius = 1.05 * np.linalg.norm(points - centre, axis=1).max()  # an edge may bulge between the points
    x, y, z = centre.tolist()
    return Bounds(x, y, z, float(radius), georeference.pixel_size())


def tile_bounds(name: str) -> Bounds:
    """From its header. Raises `InputError` for a file that cannot be a tile."""
    with open_dataset([name]) as dataset:
        bounds = bounds_of(_georeference(dataset, name))
    if bounds is None:
        raise InputError(f"{name}: it has no CRS that places it among other tiles. Give it one with gdal_edit.")
    return bounds


def nearby(tiles: np.ndarray, scene: Bounds, reach: Reach) -> list[int]:
    """The numbers of the tiles, as rows (n, 5) of their `Bounds`, that may lie under the scene."""
    margins = reach.metres + reach.pixels * np.maximum(tiles[:, 4], scene.pixel)
    distances = np.linalg.norm(tiles[:, :3] - scene[:3], axis=1)
    numbers: list[int] = np.flatnonzero(distances <= tiles[:, 3] + scene.radius + 1.5 * margins).tolist()
    return numbers


def under(names: Sequence[str], scene: Georeference, reach: Reach) -> list[int]:
    """The numbers of the tiles whose footprints meet the scene's.

    First come those of the lattice that covers most of the scene, or of two such the one nearer its resolution.
    Tiles with another number of bands than those are left out.
    """
    ground = scene.to_ground(lattice(scene.shape, 17), scene.crs)
    covered: dict[int, np.ndarray] = {}
    misfit: dict[int, float] = {}
    for number, name in enumerate(names):
        with open_dataset([name]) as dataset:
            tile = _georeference(dataset, name)
        if not share_ground(tile.crs, scene.crs):
            continue
        pixels, size = tile.to_pixels(ground, scene.crs), tile.pixel_size()
        margin = (reach.metres + reach.pixels * max(size, scene.pixel_size())) / size
        if min(window_shape(clipped(window_around(pixels, margin), tile.shape))):
            covered[number] = inside(pixels, tile.shape)
            misfit[number] = round(abs(math.log(size / scene.pixel_size())), 1)

    def rank(group: list[int]) -> tuple[float, float]:
        return -float(np.any([covered[number] for number in group], axis=0).mean()), misfit[group[0]]

    with open_tiles([names[number] for number in covered]) as datasets:
        tiles = dict(zip(covered, datasets, strict=True))
        groups = sorted(_by_lattice(tiles), key=rank)
        return [number for group in groups for number in group if tiles[number].count == tiles[groups[0][0]].count]


def _by_lattice(tiles: dict[int, DatasetReader]) -> list[list[int]]:
    groups: list[list[int]] = []
    for number, tile in tiles.items():
        if group := next((group for group in groups if corner_on(tile, tiles[group[0]])), None):
            group.append(number)
        else:
            groups.append([number])
    return groups


def _georeference(dataset: DatasetReader, name: str) -> Georeference:
    georeference = place(dataset, name).georeference
    if georeference.method != "geotransform":
        raise InputError(f"{name}: it has no geotransform, which a tile needs. Orthorectify it, or give it alone.")
    return georeference
