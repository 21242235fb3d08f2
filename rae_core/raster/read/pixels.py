"""Reading windows of a band as floats, with NaN for everything that is not data."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.io import DatasetReader
from rasterio.windows import Window as GdalWindow

from rae_core.geometry.grid import Shape, Window, clipped, grown, relative, whole, window_shape
from rae_core.raster.bands.alpha import alpha_bands
from rae_core.raster.stores.buckets import persistently
from rae_core.raster.stores.datasets import read_failure
from rae_core.raster.stores.gdal import GDAL_ERRORS
from rae_core.util.jit import kernel

SENTINELS = (-9999.0, -32767.0, -32768.0, -99999.0)
_RUN = 8  # equal pixels in a row or a column that make fill, and not a dark spot
_THUMBNAIL = 256  # pixels a side
_LEAST_COLOUR = 0.03  # share of an image; less of it is specks of saturation


class Band:
    """One band of an open dataset. `fill` lists the values that are not data where they form runs.

    `filled` counts the pixels that `read` has left out for each of those.
    """

    def __init__(
        self,
        dataset: DatasetReader,
        index: int,
        name: str,
        nodata: float | None = None,
        fill: Sequence[float] = (),
    ) -> None:
        self.dataset, self.index, self.name, self.fill = dataset, index, name, fill
        self.filled: Counter[float] = Counter()
        self._nodata = [value for value in (dataset.nodatavals[index - 1], nodata) if value is not None]
        # GDAL itself heeds only the last of two or four bands of 8 or 16 bits, and only without a nodata value.
        alphas = alpha_bands(dataset)
        self._alphas = [] if index in alphas else alphas
        flags = set(dataset.mask_flag_enums[index - 1])
        self._masked = flags <= {MaskFlags.per_dataset} or flags == {MaskFlags.per_dataset, MaskFlags.nodata}

    def raw(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The stored values in a window inside the band, and which of them the file marks as invalid."""
        try:
            values, invalid = persistently(lambda: self._with_mask(GdalWindow.from_slices(*window)))
        except GDAL_ERRORS as error:
            raise read_failure(self.name, error) from None
        for nodata in self._nodata:
            with np.errstate(over="ignore"):
                invalid |= values == nodata
        if values.dtype.kind in "fc":
            invalid |= ~(np.abs(values) < 1e30)  # NaN, infinity and the float sentinels
        return values, invalid

    def _with_mask(self, part: GdalWindow) -> tuple[np.ndarray, np.ndarray]:
        values = self.dataset.read(self.index, window=part)
        invalid = (
            self.dataset.read_masks(self.index, window=part) == 0 if self._masked else np.zeros(values.shape, bool)
        )
        for alpha in self._alphas:
            invalid |= ~(self.dataset.read(alpha, window=part) > 0)
        return values, invalid

    def read(self, window: Window, dtype: type = np.float32, rim: int = 0) -> np.ndarray:
        """A window inside the band; complex values as their modulus. Fill takes `rim` pixels with it."""
        padded = clipped(grown(window, _RUN + rim), self.dataset.shape) if self.fill else window
        values, invalid = self.raw(padded)
        with np.errstate(over="ignore"):
            pixels: np.ndarray = (np.abs(values) if values.dtype.kind == "c" else values).astype(dtype, copy=False)
        if invalid.any():
            pixels[invalid] = np.nan
        wanted = relative(window, padded)
        for value in self.fill:
            if (equal := pixels == value).any():
                found = runs(equal, rim)
                pixels[found] = np.nan
                self.filled[value] += int(np.count_nonzero(found[wanted]))
        return np.ascontiguousarray(pixels[wanted])


def spread_windows(shape: Shape, side: int, count: int) -> list[Window]:
    """Up to `count`² windows of one size, from corner to corner of an image."""
    tops, lefts = (np.unique(np.linspace(0, max(length - side, 0), count).astype(int)).tolist() for length in shape)
    return [clipped((slice(top, top + side), slice(left, left + side)), shape) for top in tops for left in lefts]


def corner_fill(band: Band, window: Window) -> set[float]:
    """The values of those corners of a window that are flat."""
    rows, cols = window
    corners = [
        band.read(clipped((slice(top, top + _RUN), slice(left, left + 2)), band.dataset.shape), np.float64)
        for top in (rows.start, rows.stop - _RUN)
        for left in (cols.start, cols.stop - 2)
    ]
    return {float(corner[0, 0]) for corner in corners if (corner == corner[0, 0]).all()}


def is_colour(band: Band, window: Window, value: float) -> bool:
    """Whether a value is part of the picture, as the white roads and the plain ground of a map are.

    A collar lies outside the picture, so along a row or a column nothing separates it from the edge.
    """
    shape = tuple(min(side, _THUMBNAIL) for side in window_shape(window))
    part = GdalWindow.from_slices(*window)
    equal = persistently(lambda: band.dataset.read(band.index, window=part, out_shape=shape)) == value
    outside = np.zeros_like(equal)
    for axis in (0, 1):
        outside |= np.logical_and.accumulate(equal, axis)
        outside |= np.flip(np.logical_and.accumulate(np.flip(equal, axis), axis), axis)
    return bool(np.mean(equal & ~outside) > _LEAST_COLOUR)


def fills_an_edge(band: Band, value: float) -> bool:
    """Whether runs of a value reach the edge of the image, as a collar and scan gaps do."""
    rows, cols = whole(band.dataset.shape)
    strips = [(slice(end - _RUN, end), cols) for end in (_RUN, rows.stop)] + [
        (rows, slice(end - _RUN, end)) for end in (_RUN, cols.stop)
    ]
    return any(runs(band.raw(clipped(strip, band.dataset.shape))[0] == value, 0).any() for strip in strips)


@kernel
def runs(equal: np.ndarray, rim: int) -> np.ndarray:
    rows, cols = equal.shape
    found, down = np.zeros((rows, cols), np.bool_), np.zeros(cols, np.int64)
    for row in range(rows):
        across = 0
        for col in range(cols):
            if not equal[row, col]:
                across, down[col] = 0, 0
                continue
            across, down[col] = across + 1, down[col] + 1
            if across > _RUN and down[col] > _RUN:  # inside an area, all but one pixel is marked already
                found[min(row + rim, rows - 1), min(col + rim, cols - 1)] = True
                continue
            for length, top, left in ((across, row, col - _RUN + 1), (down[col], row - _RUN + 1, col)):
                if length >= _RUN:
                    found[max(top - rim, 0) : row + rim + 1, max(left - rim, 0) : col + rim + 1] = True
    return found
