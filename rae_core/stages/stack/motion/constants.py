"""The constants of a stack's motion. They enter the stack's digest."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, Simulated


class _Constants(NamedTuple):
    # products/series/fields.py
    oversampling: Simulated[int] = 4  # cells of the lattice along one of an edge's...
    oversampled_cells: Judged[int] = 2**20  # ...as long as a scene has no more than so many

    # adjust.py
    margin: Judged[int] = 16  # pixels around a scene, from which ground may have moved into it
    advections: Judged[int] = 3  # solutions, each of which reads the edges where the last one put the ground
    loop_tests: Judged[int] = 4  # rounds of weighting down the worst edges of a place
    critical: Derived[float] = 4.6  # χ² / 2 with two degrees of freedom, which 1 % of right edges exceed
    pair_share: Simulated[float] = 0.1  # of an edge's variance, which averages out over more edges
    long_preference: Simulated[float] = 2.0  # the power of an edge's repeats by which it is weighted down further
    least_sigma: Judged[float] = 0.003  # pixels; keeps the weight of an exact edge finite

    # products/series/velocity.py; a window smooths a shear margin in the same way on every date
    common_share: Simulated[float] = 0.35  # of a rate's variance from two dates, which more dates do not reduce


MOTION = _Constants()
