"""The record of stage 1, apart from its kernels so that it loads quickly."""

from dataclasses import dataclass

import numpy as np

from rae_core.raster.grid_mapping import WorkingGridMapping
from rae_core.settings import Modality


@dataclass(frozen=True)
class PreparedBand:
    """What became of a band. `level` is a typical value, and `stretch` the (col, row) decimation."""

    frame: WorkingGridMapping
    kind: Modality
    kind_from_pixels: bool
    decibels: bool
    level: float
    stretch: tuple[float, float]
    relief: str
    coverage: np.ndarray
