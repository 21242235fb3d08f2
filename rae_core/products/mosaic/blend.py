"""Joining the scenes of a mosaic in two bands of frequency (Burt and Adelson, 1983), a tile at a time."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.geometry.grid import Window, grown, moved, relative, tiles, window_origin, window_shape
from rae_core.geometry.interpolation import bilinear_on_mesh
from rae_core.geometry.windows import intersection
from rae_core.imaging.filters import gaussian, local_mean
from rae_core.products.mosaic.balance import balance
from rae_core.products.mosaic.constants import MOSAIC
from rae_core.products.mosaic.seams import MosaicScene, Overview, cell_size, overviews_of
from rae_core.raster.write.export import Placement, map_writer
from rae_core.raster.write.stack_rasters import mosaic_writer, numbers_writer

_TILE = (512, 512)


@dataclass(frozen=True)
class MosaicFiles:
    """The mosaic, the map of its scenes, and that of its sigma."""

    pixels: Path
    scenes: Path
    sigma: Path


@dataclass(frozen=True)
class _Layer:
    """A scene with its plan. `gains` and `offsets` are (bands, 1, 1)."""

    scene: MosaicScene
    overview: Overview
    gains: np.ndarray
    offsets: np.ndarray


def write_mosaic(
    files: MosaicFiles,
    scenes: Sequence[MosaicScene],
    part: Window,
    placement: Placement,
    names: dict[int, str],
    balanced: bool,
) -> None:
    """Over a `part` of the stack's grid, which has this `placement`. The scenes have the same bands.

    Bands of codes or of complex values are neither `balanced` nor blended. `names` are those of the scenes' numbers.
    """
    cell, smooth = cell_size(scenes), scenes[0].pixels.smooth_bands
    overviews = overviews_of(scenes, cell)
    gains = np.ones((len(scenes), len(smooth), 1, 1), np.float32)
    offsets = np.zeros_like(gains)
    for band in np.flatnonzero(smooth).tolist() if balanced else ():
        gains[:, band, 0, 0], offsets[:, band, 0, 0] = balance(overviews, band)
    layers = [_Layer(*each) for each in zip(scenes, overviews, gains, offsets, strict=True)]
    layers.sort(key=lambda layer: not layer.overview.weight.any())  # the others only fill gaps

    with contextlib.ExitStack() as stack:
        write = stack.enter_context(mosaic_writer(files.pixels, [scene.pixels.path for scene in scenes], placement))
        write_scenes = stack.enter_context(numbers_writer(files.scenes, placement, names))
        bands = {"sigma in reference pixels": "pixel", "sigma in metres": "metre"}
        write_sigma = stack.enter_context(map_writer(files.sigma, placement, bands, {}))
        for tile in tiles(window_shape(part), _TILE):
            values, numbers, sigma = _blended(layers, moved(tile, *window_origin(part)), cell, smooth)
            write(tile, values)
            write_scenes(tile, numbers)
            write_sigma(tile, sigma)


def _blended(
    layers: Sequence[_Layer], tile: Window, cell: int, smooth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tile's values (bands, rows, cols), the number (rows, cols) of the scene of each, and its sigma (2, ...)."""
    shape, taps = window_shape(tile), gaussian(MOSAIC.detail)
    values = np.full((len(smooth), *shape), np.nan, layers[0].scene.pixels.dtype)
    own_low, low_sum = np.zeros((2, smooth.sum(), *shape))
    best, weight_sum = np.full(shape, -1.0), np.zeros(shape)
    numbers, sigma = np.zeros(shape, np.uint16), np.full((2, *shape), np.nan, np.float32)
    for layer in layers:
        window = intersection(tile, layer.scene.window)
        here = relative(window, tile)
        if not min(window_shape(window)) or (not layer.overview.weight.any() and numbers[here].all()):
            continue
        padded = grown(window, len(taps) // 2)
        pixels = layer.scene.pixels.read(padded) * layer.gains + layer.offsets
        valid = np.isfinite(pixels[smooth]).all(axis=0) if smooth.any() else np.isfinite(pixels).any(axis=0)
        planes, inner = np.nan_to_num(pixels[smooth].real).astype(np.float32), relative(window, padded)
        low = local_mean(planes, valid.astype(np.float32), taps)[:, *inner] if smooth.any() else planes[:, *inner]
        merit, weight = (
            _enlarged(each, layer.overview, window, cell) for each in (layer.overview.merit, layer.overview.weight)
        )

        wins = valid[inner] & (merit > best[here])
        for target, new in ((values, pixels[:, *inner]), (own_low, low), (sigma, layer.scene.sigma.read(window))):
            np.copyto(target[:, *here], new, where=wins)
        best[here][wins], numbers[here][wins] = merit[wins], layer.scene.number
        weight_sum[here] += weight * valid[inner]
        low_sum[:, *here] += weight * valid[inner] * low
    values[smooth] += (low_sum - weight_sum * own_low) / (weight_sum + 1e-12)
    return values, numbers, sigma


def _enlarged(values: np.ndarray, overview: Overview, window: Window, cell: int) -> np.ndarray:
    """A map (rows, cols) of the overview, at the pixels of a window."""
    rows, cols = (
        (np.arange(axis.start, axis.stop) + 0.5) / cell - 0.5 - own.start
        for axis, own in zip(window, overview.window, strict=True)
    )
    return bilinear_on_mesh(values, cols, rows)
