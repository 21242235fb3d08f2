"""Which bands that are tagged as alpha really are. GDAL tags any fourth band of bytes so, near infrared included."""

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from rae_core.raster.assumptions import Assumption
from rae_core.raster.stores.buckets import persistently
from rae_core.raster.stores.datasets import read_failure
from rae_core.raster.stores.gdal import GDAL_ERRORS

_SIDE, _PATCHES = 32, 4  # pixels, and patches along each axis
_FEWEST_LEVELS = 16  # of a picture


def alpha_bands(dataset: DatasetReader) -> list[int]:
    """Those that say which pixels are transparent, counted from 1. It reads pixels only if a band is tagged so."""
    return [band for band in _tagged(dataset) if not _is_picture(dataset, band)]


def alpha_assumptions(dataset: DatasetReader) -> list[Assumption]:
    """One for each band whose tag is not followed."""
    return [
        Assumption(
            "alpha", f"band {band} is taken for a picture and not for alpha, as it is tagged", "little is opaque"
        )
        for band in _tagged(dataset)
        if _is_picture(dataset, band)
    ]


def _tagged(dataset: DatasetReader) -> list[int]:
    return [band for band, role in enumerate(dataset.colorinterp, 1) if role == ColorInterp.alpha]


def _is_picture(dataset: DatasetReader, band: int) -> bool:
    """Where transparency is not zero it mostly has one value, even if its edge is feathered."""
    tops, lefts = (np.linspace(0, side, _PATCHES + 2)[1:-1].astype(int).tolist() for side in dataset.shape)
    windows = [((top, top + _SIDE), (left, left + _SIDE)) for top in tops for left in lefts]
    try:
        values = persistently(lambda: np.concatenate([dataset.read(band, window=each).ravel() for each in windows]))
    except GDAL_ERRORS as error:
        raise read_failure(dataset.name, error) from None
    _, counts = np.unique(values[values > 0], return_counts=True)
    return len(counts) > _FEWEST_LEVELS and counts[-1] < 0.3 * counts.sum()
