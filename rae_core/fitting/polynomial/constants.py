"""The constants of the robust fit. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    # a_contrario.py
    support_radii: Judged[tuple[float, ...]] = (0.25, 0.5, 1.0, 1.5, 2.5)  # of the count against chance
    sharp_enough: Judged[float] = -25.0  # ln NFA from which fragments say more than the blocks of a whole pair

    # blocks.py
    most_blocks: Simulated[int] = 32  # of the jackknife and the cross-validation
    fewest_per_block: Judged[int] = 2
    least_stiffness: Judged[float] = 0.2  # of a robust fit, as a share of its weights

    # calibrated.py
    matches_per_term: Judged[int] = 5  # inliers that each term of a model needs
    neighbours: RealPairs[int] = 9  # that decide whether the ground around a match has moved
    veto_ratio: Judged[float] = 2.0  # times a match's typical error, from which its neighbours' shift counts
    chance_scatter: Derived[float] = 2.0  # times its mean, which chance exceeds once in seven; for identical images
    veto_passes: Judged[int] = 6
    slowest_motion: RealPairs[float] = 0.15  # ground that moved less is left to the jackknife
    significant: Judged[float] = 3.0  # standard errors
    least_stable_share: Judged[float] = 0.4  # of the matches; with fewer, none is taken to have moved

    # projective.py
    projective_steps: Simulated[int] = 5  # of Gauss-Newton, which gains digits quadratically
    strongest_perspective: Derived[float] = 0.9  # |g| + |h|: under 1, the horizon stays off the working grid

    # pieces.py
    piece_neighbours: Judged[int] = 6  # whose differences give the linear part
    piece_radius: Judged[float] = 3.5  # times a match's noise, within which it belongs to a piece
    smallest_piece: Judged[int] = 10  # matches
    piece_share: Judged[float] = 0.1  # of the matches, in the smaller piece
    pieces_share: Simulated[float] = 0.65  # in both together; the rest lie on the fault, or are outliers
    smallest_slip: Judged[float] = 0.3
    ramp_share: Simulated[float] = 0.6  # of the smaller piece's matches, that may lie between the two
    most_crossings: Judged[float] = 0.15  # share of the neighbours that may belong to the other piece

    # mixture.py
    degrees: Judged[int] = 4  # of freedom of Student's t; an even number makes its density a whole power
    mixture_iterations: Judged[int] = 60
    bound_classes: Judged[int] = 5  # each has its own share of inliers
    matches_per_class: Judged[int] = 40
    least_scatter: Judged[float] = 0.002  # keeps identical images from giving a variance of zero


FIT = _Constants()
