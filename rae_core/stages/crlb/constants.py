"""The constants of stage 5. They enter the stage's digest. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Judged, Simulated


class _Constants(NamedTuple):
    # texture.py
    max_correlation: Judged[float] = 0.999  # at 1 the covariance is singular
    rings_per_e_fold: Simulated[int] = 6  # of frequency, when DCT coefficients are pooled


CRLB = _Constants()
