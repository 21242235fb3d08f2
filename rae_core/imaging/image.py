"""Images that may be too large for memory: float32, (rows, cols), NaN where invalid."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rae_core.geometry.grid import Shape, Window, clipped, inside, relative, window_shape
from rae_core.settings import Modality
from rae_core.util.jit import kernel
from rae_core.util.threads import in_threads

COVERAGE_CELL = 8


class Image(Protocol):
    """A NumPy array, or what is read as an HDF5 dataset is: each window is a copy."""

    @property
    def shape(self) -> Any: ...
    def __getitem__(self, window: Any, /) -> Any: ...
    def __setitem__(self, window: Any, values: Any, /) -> None: ...


@dataclass(frozen=True)
class WorkingImage:
    """An image on its working grid.

    `coverage` is the valid share of each `COVERAGE_CELL`-pixel cell, from 0 to 255. `level` is a typical
    pixel value.
    """

    pixels: Image
    coverage: np.ndarray
    kind: Modality
    level: float

    @classmethod
    def of(cls, pixels: np.ndarray, kind: Modality) -> "WorkingImage":
        pixels = np.ascontiguousarray(pixels, np.float32)
        return cls(pixels, coverage_of(pixels), kind, float(np.nanmedian(pixels)))

    @property
    def shape(self) -> Shape:
        return self.pixels.shape[0], self.pixels.shape[1]

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Whether there are valid pixels around each point (..., 2)."""
        within = inside(points, self.shape, -0.5)
        cols, rows = (np.where(within, points[..., axis] / COVERAGE_CELL, 0).astype(int) for axis in (0, 1))
        return within & (self.coverage.take(rows * self.coverage.shape[1] + cols) > 64)


def coverage_of(pixels: np.ndarray) -> np.ndarray:
    return np.rint(255 * valid_shares(pixels, COVERAGE_CELL)).astype(np.uint8)


def valid_shares(pixels: np.ndarray, side: int) -> np.ndarray:
    """Of each block of `side`² pixels."""
    return _block_means(pixels, side)[1]


def read_window(image: Image, window: Window) -> np.ndarray:
    """A copy of a window that may reach beyond the image, where it is NaN."""
    part = clipped(window, image.shape)
    gives_copies = not isinstance(image, np.ndarray)
    if gives_copies and part == window and min(window_shape(part)):
        return np.ascontiguousarray(image[window], np.float32)
    out = np.full(window_shape(window), np.nan, np.float32)
    if min(window_shape(part)):
        out[relative(part, window)] = image[part]
    return out


def decimate(image: Image, factor: int) -> np.ndarray:
    """Means of `factor`² blocks, NaN where half of a block is invalid. Coordinates divide by `factor`."""
    if factor == 1:
        return np.asarray(image[:, :], np.float32)
    step = factor * max(1, 256 // factor)
    strips = (np.asarray(image[top : top + step, :]) for top in range(0, image.shape[0], step))
    return np.vstack(list(in_threads(lambda strip: _block_means(strip, factor)[0], strips)))


@kernel
def _block_means(pixels: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the valid share of each block."""
    rows, cols = pixels.shape
    shape = (-(-rows // factor), -(-cols // factor))
    means, shares = np.empty(shape, np.float32), np.empty(shape, np.float32)
    sums, counts = np.empty(shape[1] * factor, np.float32), np.empty(shape[1] * factor, np.float32)
    for block_row in range(shape[0]):
        sums[:], counts[:] = 0, 0
        for row in range(block_row * factor, min((block_row + 1) * factor, rows)):
            for col in range(cols):
                value = pixels[row, col]
                sums[col] += value if value == value else np.float32(0)
                counts[col] += np.float32(value == value)
        for block_col in range(shape[1]):
            total, count = 0.0, 0.0
            for col in range(block_col * factor, (block_col + 1) * factor):
                total += sums[col]
                count += counts[col]
            shares[block_row, block_col] = count / factor**2
            means[block_row, block_col] = total / count if 2 * count > factor**2 else np.nan
    return means, shares
