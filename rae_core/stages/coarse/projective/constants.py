"""The constants of the searches that propose a homography. They enter the digest of stage 3."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged


class _Constants(NamedTuple):
    # candidates.py
    small_copies: Judged[tuple[float, float]] = (3e5, 1.3e6)  # most pixels of the smaller image, and of the larger
    large_copies: Judged[tuple[float, float]] = (1.3e6, 1.7e7)
    tilt: Judged[float] = 2.0  # of the simulated views: 60°, and SIFT bears about as much again
    tilt_directions: Judged[int] = 6
    tolerance: Judged[float] = 1.5  # pixels of the level on which keypoints were found
    match_tolerance: Judged[float] = 3.0  # working pixels, since learned matchers often work on smaller copies
    fewest_matches: Judged[int] = 6  # in a consensus, unless the user gave fewer; chance often gives 5
    match_trials: Judged[int] = 200_000  # of RANSAC, which then finds one true match in twelve
    decisive: Judged[float] = 2.0  # times the score that is needed, from which keypoints spare the wide search
    most_candidates: Judged[int] = 4  # consensuses of one set of matches

    # climb.py, in pixels of the vote's coarsest level
    climb_reach: Judged[int] = 32  # how far a tile may lie from the affine
    tiles_across: Judged[int] = 8
    fewest_tiles: Judged[int] = 16
    climb_starts: Judged[int] = 7  # along each of the two axes of perspective
    climb_steps: Judged[tuple[float, ...]] = (2.0, 1.0, 0.5)
    moves_per_step: Judged[int] = 6
    significant_perspective: Derived[float] = 13.8  # gain in z²: χ² with two degrees of freedom, once in 1,000

    # verification.py
    corner_cell: Judged[float] = 4.0  # pixels: homographies whose corners differ by less get the same vote
    meeting_share: Judged[float] = 0.2  # of the overlap, on which two homographies agree if they are one alignment
    affine_enough: Judged[float] = 2.0  # working pixels of perspective that the rounds follow without rectifying
    largest_scale: Judged[float] = 2.0  # between working grids that are matched as they are
    rectified_side: Judged[int] = 320  # least side of a square as large as the overlap, in the copy for a vote
    rectified_margin: Judged[int] = 64  # its pixels around the overlap


PROJECTIVE = _Constants()
