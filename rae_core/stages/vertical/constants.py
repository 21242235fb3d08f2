"""The constants of the vertical fit. They enter its stage's digest."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs


class _Constants(NamedTuple):
    # differences.py
    most_samples: Judged[int] = 600**2  # bounds the time and the memory
    fewest_samples: Judged[int] = 200  # with fewer, heights are not compared

    # cells.py
    most_cells: Judged[int] = 1024  # the variogram takes every pair of them
    smallest_cell: Judged[int] = 5  # samples a side, so that a cell has a median and a spread
    cells_per_term: Judged[int] = 4  # with fewer, none is left out, and for sigma all count as one

    # stable.py
    trials: Judged[int] = 400  # of the least median of squares
    unstable: Judged[float] = 3.0  # spreads by which the median of a stable cell may differ
    tukey_width: Derived[float] = 4.685  # spreads; 95 % efficient on Gaussian errors
    iterations: Judged[int] = 10  # of Tukey's biweight
    least_spread: Judged[float] = 0.001  # metres; identical DEMs have none

    # variogram.py
    ranges: Judged[tuple[float, ...]] = (0.06, 0.12, 0.25, 0.5, 1.0)  # as shares of the stable ground's diameter
    lags: Judged[int] = 12
    most_pairs: Judged[int] = 20_000  # for each step along the Z-order curve
    widest_tail: RealPairs[float] = 8.0  # sigmas: a larger difference counts as this, in the correlation

    # scatter.py
    scatter_rounds: Judged[int] = 3
    least_cell_spread: RealPairs[float] = 0.5  # sigmas of one pixel

    # surface.py
    false_alarm: Judged[float] = 1e-4  # the nominal chance that a tilt, a dome or a scale is significant in vain

    # structure.py
    visible_shape: Judged[float] = 0.5  # a shape that is left is warned of from this share of the NMAD without it
    visible_patch: RealPairs[float] = 2.0  # a cell stands out if its median exceeds so many spreads within cells
    patchy_share: Judged[float] = 0.1  # of the ground: with more standing out, there is a warning

    # refine.py
    least_gain: RealPairs[float] = 0.02  # share of the NMAD that a step in plan must remove
    most_steps: Judged[int] = 3
    farthest: Judged[float] = 1.0  # working pixels from the matches' answer; beyond it the heights have misled

    # points.py, and the alignment on points
    fewest_points: Judged[int] = 12
    most_points: Judged[int] = 100_000  # more add nothing, since their errors are correlated
    search_points: Judged[int] = 400
    search_steps: Judged[int] = 100  # to each side
    least_reach: Judged[float] = 16.0  # pixels: a narrower search could not show that its best place stands out
    rival_sigmas: Judged[float] = 4.0  # a place fits as well if its NMAD is within so many of the best one's errors
    least_gain_of_a_step: Judged[float] = 0.1  # the share of an error in position that a step must remove
    point_steps: Judged[int] = 8
    settled: Judged[float] = 0.002  # pixels
    unexplained: Judged[float] = 0.7  # share of the points' relief about a plane that may be left
    geoid: Derived[tuple[float, float]] = (10.0, 110.0)  # metres: the geoid lies within 107 of the ellipsoid


VERTICAL = _Constants()
