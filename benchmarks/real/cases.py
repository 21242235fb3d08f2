"""What a case of the real benchmark is: a way to write two files, and the truth about them."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio import Affine

CRS = "EPSG:32633"  # for pixels whose true place does not matter


@dataclass(frozen=True)
class Inputs:
    """The `files` of a pair, reference first, or the scenes of a series.

    `truth` (n, 4) holds (col, row) in the template and then in the reference; None if the images are unrelated, or a
    series. Its own error is `truth_sigma` pixels. If it is `relative`, the median error is taken out first.
    """

    files: list[Path]
    truth: np.ndarray | None = None
    truth_sigma: float = 0.0
    relative: bool = False


@dataclass(frozen=True)
class Case:
    """`write` makes the inputs in a scratch folder. An answer is right within `tolerance` pixels, if there is one."""

    suite: str
    name: str
    write: Callable[[Path], Inputs]
    options: dict[str, Any] = field(default_factory=dict)
    tolerance: float | None = None


def read_grey(path: Path) -> np.ndarray:
    """(rows, cols): the mean of the bands of an 8-bit picture."""
    with warnings.catch_warnings(action="ignore"), rasterio.open(path) as file:
        return file.read().mean(axis=0).round().astype(np.uint8)


def write_band(path: Path, pixels: np.ndarray, grid: Affine | None = None, crs: Any = CRS) -> Path:
    """A picture, unless it has a `grid`."""
    rows, cols = pixels.shape
    profile = {"dtype": pixels.dtype, "transform": grid, "crs": grid and crs}
    with warnings.catch_warnings(action="ignore"), rasterio.open(path, "w", "GTiff", cols, rows, 1, **profile) as file:
        file.write(pixels, 1)
    return path
