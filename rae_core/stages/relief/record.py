"""The record of stage 1, apart from its kernels so that it loads quickly."""

from dataclasses import dataclass

import numpy as np

from rae_core.raster.grid_mapping import WorkingGridMapping
from rae_core.settings import Modality


@dataclass(frozen=True)
class PreparedBand:
    """A band after stage 1, without its pixels.

    `frame` maps the file to the working grid, `level` is a typical pixel value, and `stretch` the (col, row)
    decimation. `relief` says in words what was corrected. `coverage` is as in `WorkingImage`.
    """

    frame: WorkingGridMapping
    kind: Modality
    kind_from_pixels: bool
    decibels: bool
    level: float
    stretch: tuple[float, float]
    relief: str
    coverage: np.ndarray
