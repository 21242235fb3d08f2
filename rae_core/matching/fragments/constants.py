"""The constants of fragment matching. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    # cutting.py
    low_pass_step: Simulated[float] = 1.25  # template pixels to one of the reference, from which it is smoothed

    # match.py
    slack: Derived[int] = 3  # lags beyond the zone, in which a peak at its edge can be refined
    passes: Simulated[int] = 4  # of resampling a fragment towards its peak
    settled: Simulated[float] = 0.04  # the bias of peak interpolation is a small share of the last step
    min_valid_gradients: RealPairs[float] = 0.25  # share of a fragment; scan gaps leave none whole

    # stable.py
    fewest_stable_cells: Judged[int] = 64  # of 8 × 8 wholly stable pixels, which make about 16 fragments
    enough_stable: Judged[int] = 60  # fragments; with fewer on stable ground, they take the smallest size


FRAGMENTS = _Constants()
