"""Guessing which values are fill that the file does not tag."""

import math

import numpy as np

from rae_core.geometry.grid import Window, window_shape
from rae_core.raster.assumptions import Assumption
from rae_core.raster.read.pixels import SENTINELS, Band, corner_fill, is_colour
from rae_core.settings import Modality
from rae_core.stages.relief.constants import RELIEF
from rae_core.stages.relief.samples import small_patches


def is_silhouette(band: Band, window: Window, patches: np.ndarray) -> bool:
    """Whether it is a map of zero and one other value, as of water, so that its zeros are no fill.

    `patches` are a quick first look at it.
    """
    if len(np.unique(patches[..., ::4, ::4])) > RELIEF.most_classes:
        return False
    sample = small_patches(band, window)
    return len(np.unique(sample[np.isfinite(sample) & (sample != 0)])) == 1 and is_colour(band, window, 0.0)


def fill_values(band: Band, window: Window, kind: Modality, sample: np.ndarray) -> list[float]:
    """Values that mean no data where they form runs: sentinels, zero, saturation, and a flat collar."""
    dtype = np.dtype(band.dataset.dtypes[band.index - 1].split("_")[0])
    sentinels = list(SENTINELS) if dtype.kind != "u" else []
    if 0.0 not in band.fill:  # a silhouette, whose flat areas are all that it shows
        return sentinels
    if kind == "dem":
        heights = sample[np.isfinite(sample)]
        inland = len(heights) and np.quantile(heights, 0.01) > RELIEF.coast_height
        return [*sentinels, 32767.0, 65535.0, *([0.0] if inland else [])]
    saturation = [float(np.iinfo(dtype).max)] if dtype.kind in "iu" else []
    flat = {*saturation, *corner_fill(band, window)} - {0.0}
    if dtype == np.uint8 and any(np.mean(sample == value) > 0.01 for value in flat):
        first = Band(band.dataset, band.index, band.name)  # a mean of bands has values that the file does not hold
        if any(is_colour(first, window, value) for value in {*saturation, *corner_fill(first, window)} - {0.0}):
            flat = set()
    return sorted({*sentinels, 0.0, *flat})


def fill_assumptions(band: Band, window: Window) -> list[Assumption]:
    """What was left out as fill while the window was read, if anything."""
    values = ", ".join(f"{value:g}" for value, count in sorted(band.filled.items()) if count)
    if not values:
        return []
    share = min(band.filled.total() / math.prod(window_shape(window)), 1.0)
    taken = f"runs of {values} are taken for fill, on {'under 1%' if share < 0.01 else f'about {share:.0%}'} of it"
    evidence = "collars, gaps and saturation look like that"
    return [Assumption("fill", taken, evidence, "guess-fill off", may_refuse=share > RELIEF.much_fill)]
