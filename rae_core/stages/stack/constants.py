"""The constants of a stack's graph and adjustment. They enter the stack's digest."""

from typing import NamedTuple

from rae_core.util.provenance import Judged


class _Constants(NamedTuple):
    # graph.py; a cost of 1 is about that of a month between two dates
    least_shared: Judged[float] = 0.02  # of a scene's valid ground, for a first edge
    shared_cost: Judged[float] = 2.0  # for each factor of e by which the shared ground shrinks
    kind_cost: Judged[float] = 3.0
    resolution_cost: Judged[float] = 2.0  # for each factor of e between the pixel sizes
    failure_cost: Judged[float] = 2.0  # for each factor of e by which a partner's edges hold less often
    loose_cost: Judged[float] = 2.0  # of a partner that is not connected itself
    undated_days: Judged[float] = 10.0  # between neighbours in the order, where dates are unknown
    further_edges: Judged[tuple[int, ...]] = (2, 3, 3, 4)  # of a scene that is not connected, in each later wave
    checking_waves: Judged[int] = 2  # in which a scene that hangs by one edge tries one more

    # frames.py
    overhang: Judged[float] = 0.1  # of a scene's shorter side, that the outputs' grid may cut off

    # edges.py
    nodes: Judged[int] = 33  # along each side of a scene, where local errors are kept
    samples: Judged[int] = 12  # along each side of an overlap

    # closure.py
    false_alarm: Judged[float] = 1e-4  # the chance that a right edge fails its test
    sigma_freedom: Judged[int] = 30  # an edge's sigma is itself estimated, from at most 32 blocks
    scatter_loops: Judged[int] = 10  # needed to tell that all edges close worse than their sigmas say
    most_scatter: Judged[float] = 2.0  # by which that may raise the test's limit
    # Less than the first is never called wrong; more than the second is not left to sigma if the culprit is unknown.
    misclosures: Judged[tuple[float, float]] = (0.1, 1.0)  # working pixels of the edge
    height_misclosures: Judged[tuple[float, float]] = (0.1, 10.0)  # metres

    # covariance.py
    prior_pair_share: Judged[float] = 0.5  # of an edge's variance that is the pair's own, before any loop is seen
    prior_freedom: Judged[float] = 6.0  # the weight of that prior: one loop of affine edges
    least_scene_share: Judged[float] = 0.5  # loops cannot see the scenes' part, so they may not explain it away


STACK = _Constants()
