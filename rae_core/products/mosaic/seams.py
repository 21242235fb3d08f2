"""Which scene shows each part of a mosaic, decided on overviews."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rae_core.geometry.grid import Window, grown, relative, window_around, window_origin, window_shape
from rae_core.geometry.windows import corners_of, indices_of, union
from rae_core.imaging.image import decimate
from rae_core.products.mosaic.constants import MOSAIC
from rae_core.raster.read.scene_rasters import SceneRaster

_STRIP = 2**22  # pixels that are read at once


@dataclass(frozen=True)
class MosaicScene:
    """A scene's corrected `pixels` and its `sigma`, which have data within a `window` of the stack's grid.

    `number` stands for it in the map of scenes. `is_clear` tells which pixels (..., 2) of that grid no mask hides.
    """

    number: int
    pixels: SceneRaster
    sigma: SceneRaster
    window: Window
    is_clear: Callable[[np.ndarray], np.ndarray] | None = None


@dataclass(frozen=True)
class Overview:
    """A scene over a `window` of cells: its `means` (bands, rows, cols), NaN without data, and two maps (rows, cols).

    Each pixel takes its detail from the scene of the highest `merit`, and its brightness from all by their `weight`.
    """

    window: Window
    means: np.ndarray
    merit: np.ndarray
    weight: np.ndarray


def cell_size(scenes: Sequence[MosaicScene]) -> int:
    """In pixels."""
    return math.ceil(np.median([math.prod(window_shape(scene.window)) for scene in scenes]) ** 0.5 / MOSAIC.cells)


def overviews_of(scenes: Sequence[MosaicScene], cell: int) -> list[Overview]:
    """Merit grows with the distance from a scene's edge, so that seams lie mid-overlap, and falls with its sigma."""
    windows = [grown(window_around(corners_of(scene.window) / cell, 0), 1) for scene in scenes]
    means = [_reduced(scene.pixels, window, cell) for scene, window in zip(scenes, windows, strict=True)]
    sigmas = [_reduced(scene.sigma, window, cell)[0] for scene, window in zip(scenes, windows, strict=True)]
    typical = np.median([np.median(each[np.isfinite(each)]) for each in sigmas if np.isfinite(each).any()] or [1.0])

    depths, merits = [], []
    for scene, window, mean, sigma in zip(scenes, windows, means, sigmas, strict=True):
        depth = ndimage.distance_transform_edt(np.isfinite(mean).any(axis=0)).astype(np.float32)
        merit = np.sqrt(depth / (np.nan_to_num(sigma, nan=typical) ** 2 + typical**2 + 1e-12))
        if scene.is_clear:
            centres = (indices_of(window) + 0.5) * cell
            merit *= np.where(ndimage.binary_erosion(scene.is_clear(centres)), 1, MOSAIC.masked_merit)
        depths.append(depth)
        merits.append(merit)

    overviews = []
    for window, mean, depth, merit, shown in zip(
        windows, means, depths, merits, _winners(windows, merits), strict=True
    ):
        fading = np.clip((depth - 1) / MOSAIC.blend_cells, 1e-3, 1)
        weight = ndimage.gaussian_filter(shown.astype(np.float32), MOSAIC.blend_cells) * fading
        overviews.append(Overview(window, mean, merit, weight))
    return overviews


def _reduced(raster: SceneRaster, window: Window, cell: int) -> np.ndarray:
    """(bands, rows, cols): the mean of each cell of a window."""
    (left, top), (rows, cols) = window_origin(window), window_shape(window)
    step, strips = max(_STRIP // (cols * cell * cell), 1), []
    for first in range(top, top + rows, step):
        strip = slice(first * cell, min(first + step, top + rows) * cell), slice(left * cell, (left + cols) * cell)
        strips.append([decimate(np.abs(band) if band.dtype.kind == "c" else band, cell) for band in raster.read(strip)])
    return np.concatenate(strips, axis=1)


def _winners(windows: Sequence[Window], merits: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each scene, the cells (rows, cols) in which its merit is the highest."""
    everything = union(windows)
    best, winner = np.zeros(window_shape(everything), np.float32), np.full(window_shape(everything), -1, np.int32)
    parts = [relative(window, everything) for window in windows]
    for number, (part, merit) in enumerate(zip(parts, merits, strict=True)):
        winner[part][merit > best[part]] = number
        best[part] = np.maximum(best[part], merit)
    return [winner[part] == number for number, part in enumerate(parts)]
