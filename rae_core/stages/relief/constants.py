"""The constants of stage 1. They enter the stage's digest. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Judged


class _Constants(NamedTuple):
    # prepare.py
    sample_side: Judged[int] = 40  # of the patches from which the modality is judged
    fill_rim: Judged[int] = 2  # pixels beside untagged fill, which compression or resampling may have mixed with it
    coast_height: Judged[float] = 20.0  # metres: in a DEM with no land this low, zero is fill and not the sea


RELIEF = _Constants()
