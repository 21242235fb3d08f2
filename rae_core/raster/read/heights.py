"""Reading a DEM's own heights in metres, untouched by what stage 1 does to make them match."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from rae_core.geometry.grid import Window
from rae_core.raster.bands.meanings import band_meanings
from rae_core.raster.bands.units import metres_per_unit
from rae_core.raster.masks.exclusion import Mask, open_mask
from rae_core.raster.read.pixels import SENTINELS, Band
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset

_NOT_GROUND = (*SENTINELS, 32767.0, 65535.0, 0.0)  # where they form runs; a sea at zero says nothing of an offset


@contextlib.contextmanager
def open_heights(source: Source, mask: Mask | None = None) -> Iterator[Callable[[Window], np.ndarray]]:
    """A function that reads a window of the source's band, with NaN for fill and for what is masked."""
    with contextlib.ExitStack() as stack:
        dataset = stack.enter_context(open_dataset(source.names))
        left_out = stack.enter_context(open_mask(mask)) if mask else None
        band = Band(dataset, source.band, source.name, source.nodata, _NOT_GROUND)
        meaning = band_meanings(dataset, source.meanings)[source.band - 1]
        unit = metres_per_unit(dataset, source.band, meaning.unit) or 1.0
        scale, offset = np.float32(unit * meaning.scale), np.float32(unit * meaning.offset)

        def read(window: Window) -> np.ndarray:
            heights = band.read(window) * scale + offset
            if left_out:
                heights[left_out(window)] = np.nan
            return heights

        yield read
