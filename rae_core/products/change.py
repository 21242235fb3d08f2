"""The mean change of height and the volume within polygons, with sigmas that allow for correlated error."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import fft

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, clipped, moved, tiles, window_around, window_origin, window_shape
from rae_core.products.difference import DifferenceMap
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.masks.polygons import Polygons
from rae_core.stages.vertical.record import Scatter, spherical

_MOST_BLOCKS = 256  # along a polygon's longer side, for the sum over all pairs of pixels
_TILE = 1024
_PIECES = 64  # of a polygon's outline: an edge that is straight in one system bends in another


@dataclass(frozen=True)
class Change:
    """Of one polygon, in metres. `measured` is the share of its `area` that has data, and `mean` is over that.

    The `volume` is that mean over the whole area. Its sigma includes that the rest may differ from the mean by as much
    as the measured ground does.
    """

    area: float
    measured: float
    mean: float = math.nan
    sigma: float = math.nan
    volume: float = math.nan
    volume_sigma: float = math.nan


def change_within(polygons: Polygons, differences: DifferenceMap) -> Change:
    """Of the `polygons` together. One that holds no pixel's centre takes the pixel that it lies on."""
    grid, scatter = differences.registration.geometry.reference.georeference, differences.vertical.scatter
    assert scatter is not None
    outline = _in_pixels(polygons, grid)
    if outline is None:
        return Change(math.nan, 0.0)
    steps = grid.steps(shapely.get_coordinates(shapely.centroid(outline))[0])
    area = outline.area * affine.pixel_size(steps) ** 2
    window = clipped(window_around(shapely.get_coordinates(outline), 0), grid.shape)
    sums = _Sums(window)
    for part in sums.tiles():
        if (covered := polygons.cover(grid, part)).any():
            sums.add(part, covered, differences)
    if not sums.covered and min(window_shape(window)):
        col, row = shapely.get_coordinates(shapely.point_on_surface(outline))[0].astype(int).tolist()
        if min(window_shape(pixel := clipped((slice(row, row + 1), slice(col, col + 1)), grid.shape))):
            sums = _Sums(pixel)
            sums.add(pixel, np.ones((1, 1), bool), differences)
    if not sums.count:
        return Change(area, 0.0)

    on_grid = shapely.clip_by_rect(outline, 0, 0, *grid.shape[::-1]).area / outline.area
    measured = min(on_grid, 1.0) * sums.count / sums.covered
    mean, mean_square, *shared = (sums.totals / sums.count).tolist()
    random = _variance_of_sum(sums.blocks, sums.side, steps, scatter) / sums.count**2
    sigma = math.sqrt(random + sum(error**2 for error in shared))
    of_gaps = (1 - measured) * math.sqrt(max(mean_square - mean**2, 0))
    return Change(area, measured, mean, sigma, mean * area, math.hypot(sigma, of_gaps) * area)


def _in_pixels(polygons: Polygons, grid: Georeference) -> shapely.Geometry | None:
    """None if they have no area, or lie where the grid's projection ends."""
    outline = shapely.union_all(polygons.shapes)
    if not outline.area:
        return None
    if polygons.crs:
        outline = shapely.segmentize(outline, outline.length / _PIECES)
        outline = shapely.transform(
            outline, lambda ground: np.nan_to_num(grid.to_pixels(ground, polygons.crs), nan=1e9)
        )
    return shapely.make_valid(outline) if np.abs(shapely.get_coordinates(outline)).max() < 1e9 else None


class _Sums:
    """Over the pixels of a polygon that are `covered`, of which `count` have data.

    `totals` are those of the differences, their squares, and the three errors that neighbours share. `blocks`
    (2, rows, cols) has the sum of the random errors' sigmas in each block of `side`² pixels, and their number.
    """

    def __init__(self, window: Window) -> None:
        self.window, self.side = window, max(math.ceil(max(window_shape(window)) / _MOST_BLOCKS), 1)
        self.covered = self.count = 0
        self.totals = np.zeros(5)
        self.blocks = np.zeros([2, *(math.ceil(length / self.side) for length in window_shape(window))])

    def tiles(self) -> list[Window]:
        return [moved(part, *window_origin(self.window)) for part in tiles(window_shape(self.window), (_TILE, _TILE))]

    def add(self, part: Window, covered: np.ndarray, differences: DifferenceMap) -> None:
        tile = differences.tile(part)
        used = covered & np.isfinite(tile.values)
        values = tile.values[used].astype(float)
        self.covered, self.count = self.covered + int(covered.sum()), self.count + len(values)
        self.totals += [values.sum(), values @ values, tile.fit[used].sum(), *tile.position[used].sum(axis=0)]
        corner = np.subtract(window_origin(part), window_origin(self.window))[::-1]
        blocks = tuple(((np.argwhere(used) + corner) // self.side).T)
        np.add.at(self.blocks[0], blocks, tile.scatter[used])
        np.add.at(self.blocks[1], blocks, 1)


def _variance_of_sum(blocks: np.ndarray, side: int, steps: np.ndarray, scatter: Scatter) -> float:
    """The sum of the covariance over all pairs of pixels, from the autocorrelation of the `blocks` of `_Sums`."""
    shape = [fft.next_fast_len(2 * length, real=True) for length in blocks.shape[1:]]
    of_sigmas, of_counts = fft.irfft2(np.abs(fft.rfft2(blocks, shape)) ** 2, shape)
    rows, cols = np.meshgrid(*(side * fft.fftfreq(length, 1 / length) for length in shape), indexing="ij")
    distances = np.linalg.norm(np.stack([cols, rows], axis=-1) @ steps.T, axis=-1)
    variance, pixel = 0.0, affine.pixel_size(steps)
    for each in scatter.correlations:
        model = spherical(distances, each.range)
        integral = max(math.pi / 5 * (each.range / pixel) ** 2, 1)  # in pixels
        model[0, 0] = min(integral / side**2, 1)  # the mean within one block
        variance += float(np.sum(model * (each.relative * of_sigmas + each.absolute * of_counts)))
    return max(variance, 0.0)
