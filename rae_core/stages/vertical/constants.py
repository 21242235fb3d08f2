"""The constants of the vertical fit. They enter the digest of a result."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs


class _Constants(NamedTuple):
    # differences.py
    most_samples: Judged[int] = 600**2
    fewest_samples: Judged[int] = 200

    # stable.py
    cells: Judged[int] = 1024  # into which the overlap is cut, at most
    smallest_cell: Judged[int] = 5  # samples a side
    trials: Judged[int] = 400  # of the least median of squares
    unstable: Judged[float] = 3.0  # spreads by which the median of a cell may differ
    tukey_width: Derived[float] = 4.685  # spreads; 95 % efficient on Gaussian errors
    iterations: Judged[int] = 10
    least_spread: Judged[float] = 0.001  # metres; identical DEMs have none

    # refine.py
    fewest_to_refine: Judged[int] = 5000  # samples
    least_gain: RealPairs[float] = 0.02  # share of the NMAD that a step in plan must remove
    most_steps: Judged[int] = 3
    farthest: Judged[float] = 1.0  # working pixels from the matches' answer; beyond it the heights have misled

    # variogram.py
    ranges: Judged[tuple[float, ...]] = (0.06, 0.12, 0.25, 0.5, 1.0)  # as shares of the stable ground's diameter
    lags: Judged[int] = 12


VERTICAL = _Constants()
