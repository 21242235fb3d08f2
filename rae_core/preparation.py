"""The record of stage 1, apart from its kernels so that it loads quickly."""

from dataclasses import dataclass

import numpy as np

from rae_core.frame import Frame
from rae_core.sensing import Kind


@dataclass(frozen=True)
class Preparation:
    """What became of a band. `level` is a typical value, and `stretch` the (col, row) decimation."""

    frame: Frame
    kind: Kind
    kind_from_pixels: bool
    decibels: bool
    level: float
    stretch: tuple[float, float]
    relief: str
    coverage: np.ndarray
