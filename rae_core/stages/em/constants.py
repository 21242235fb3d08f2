"""The constants of stage 6. They enter the stage's digest. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, Simulated


class _Constants(NamedTuple):
    # paper.py
    paper_iterations: Judged[int] = 15
    final_iterations: Simulated[int] = 6  # against all inliers: a few neighbours let through outliers
    start_error: Judged[float] = 0.5  # of the model that the first E-step is given
    likely: Simulated[float] = 0.5  # neighbours need only this: at 0.9 weak matches lose theirs one by one
    vague: Judged[float] = 3.0  # a prediction less sure than this confirms nothing
    runner_up_share: Simulated[float] = 0.3  # of the best run's log likelihood, which makes another run a rival
    runner_up_distance: Judged[float] = 6.0  # from the best run's model
    far: Judged[float] = 12.0  # from a start, beyond which a candidate is an outlier

    # round.py
    displaced: Judged[float] = 1.5  # matches are left out where the survey found this much displacement
    fewest_fragments: Judged[int] = 16  # with fewer, a refusal is blamed on the overlap
    vagueness: Simulated[float] = 0.5  # px⁻¹, times a match's variance: what vague matches share, or hide
    worthwhile: Judged[float] = 0.8  # four times the fragments must promise at most this share of sigma
    settled: Judged[float] = 0.05  # the model may have moved this far since the fragments were warped

    # perspective.py
    least_perspective: Judged[float] = 0.1  # a homography that departs less from an affine is not chosen unasked
    gain_if_deformed: Judged[float] = 3.0  # times by which it must then lower the squared error, if no ground is stable

    # whole.py
    significant_affine: Derived[float] = 18.5  # χ² with four degrees of freedom, which chance exceeds once in 1,000
    whole_scatter: Simulated[float] = 0.65  # per axis, of ground whose scatter widens the common peak to 1

    # starts.py
    cells: Simulated[tuple[float, ...]] = (3.0, 6.0, 12.0)  # the wider ones gather what an affine leaves smeared
    most_steps: Judged[int] = 8  # of rotation and of scale, each way
    linear_error: Judged[float] = 0.04  # largest rotation (radians) and scale error of a start
    triples: Judged[int] = 200
    tolerance: Judged[float] = 1.5  # within which a candidate supports a start


EM = _Constants()
