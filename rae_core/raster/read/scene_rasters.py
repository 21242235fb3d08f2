"""The rasters in the folders of a stack's scenes, read by windows of the stack's grid."""

from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Window, moved, relative, whole, window_shape
from rae_core.geometry.windows import intersection
from rae_core.raster.read.heights import open_heights
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.write.export_bands import exported_bands


@dataclass(frozen=True)
class SceneRaster:
    """The file at `path` covers a `window` of the stack's grid. `dtype` holds its `count` bands, and NaN too."""

    path: str
    window: Window
    count: int
    dtype: np.dtype

    @classmethod
    def on(cls, path: str, grid: affine.AffineCoefficients) -> "SceneRaster":
        """`grid` is the stack's geotransform, which for pictures is the identity."""
        with open_dataset([path]) as file:
            left, top = (
                affine.apply(affine.invert(grid), np.array(file.transform * (0, 0))).round().astype(int).tolist()
            )
            dtype = np.result_type(np.float32, file.dtypes[0].replace("_int16", "64"))
            return cls(path, moved(whole(file.shape), left, top), file.count, dtype)

    @property
    def smooth_bands(self) -> np.ndarray:
        """(bands,): which hold real measurements, and no codes."""
        with open_dataset([self.path]) as file:
            bands = exported_bands(file, read_header([self.path]).source, "auto")
        return np.array([band.method != "nearest" and self.dtype.kind != "c" for band in bands])

    def read(self, window: Window) -> np.ndarray:
        """(bands, rows, cols) as stored, with NaN for no data and beyond the file."""
        values, part = (
            np.full((self.count, *window_shape(window)), np.nan, self.dtype),
            intersection(window, self.window),
        )
        if min(window_shape(part)):
            with open_dataset([self.path]) as file:
                for index, band in enumerate(values, 1):
                    stored, invalid = Band(file, index, self.path).raw(relative(part, self.window))
                    band[relative(part, window)] = np.where(invalid, np.nan, stored)
        return values

    def heights(self, band: int, window: Window) -> np.ndarray:
        """(rows, cols): the same for one band, from 1, in metres."""
        values, part = np.full(window_shape(window), np.nan, np.float32), intersection(window, self.window)
        if min(window_shape(part)):
            with open_heights(replace(read_header([self.path]).source, band=band)) as read:
                values[relative(part, window)] = read(relative(part, self.window))
        return values
