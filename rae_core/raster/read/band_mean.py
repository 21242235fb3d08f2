"""Several bands of a dataset, read as one."""

from collections.abc import Sequence

import numpy as np

from rae_core.geometry.grid import Window
from rae_core.raster.read.pixels import Band


class BandMean(Band):
    """The weighted mean of bands that share a type and a scale. A pixel is fill only if it is so in all of them."""

    def __init__(self, bands: Sequence[Band], weights: Sequence[float]) -> None:
        vars(self).update(vars(bands[0]))
        self._bands, self._weights = bands, np.divide(weights, sum(weights)).tolist()

    def raw(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        first, invalid = self._bands[0].raw(window)
        base = _real(first)
        mean = base.copy()
        for band, weight in zip(self._bands[1:], self._weights[1:], strict=True):
            values, more = band.raw(window)
            with np.errstate(invalid="ignore", over="ignore"):
                mean += weight * (_real(values) - base)  # exact where all are equal, so that fill is found
            invalid |= more
        return mean, invalid


def _real(values: np.ndarray) -> np.ndarray:
    values = np.abs(values) if values.dtype.kind == "c" else values
    return values.astype(np.promote_types(values.dtype, np.float32), copy=False)
