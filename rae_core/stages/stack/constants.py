"""The constants of a stack's graph and adjustment. They enter the stack's digest."""

from typing import NamedTuple

from rae_core.util.provenance import Judged, RealPairs


class _Constants(NamedTuple):
    # graph.py; a cost of 1 is about that of a month between two dates
    least_shared: Judged[float] = 0.02  # of a scene's valid ground, for a first edge
    shared_cost: Judged[float] = 2.0  # for each factor of e by which the shared ground shrinks
    kind_cost: Judged[float] = 3.0
    resolution_cost: Judged[float] = 2.0  # for each factor of e between the pixel sizes
    failure_cost: Judged[float] = 2.0  # for each factor of e by which a partner's edges hold less often
    loose_cost: Judged[float] = 2.0  # of a partner that is not connected itself
    clarity_cost: Judged[float] = 2.0  # for each factor of e by which a partner's score in the screen is lower
    braced_scenes: Judged[int] = 6  # earlier partners, from which a clear scene takes two edges and not three
    undated_days: Judged[float] = 10.0  # between neighbours in the order, where dates are unknown
    further_edges: Judged[tuple[int, ...]] = (2, 3, 3, 4)  # of a scene that is not connected, in each later wave
    checking_waves: Judged[int] = 2  # in which a scene that hangs by one edge tries one more
    vague_edge: Judged[float] = 0.5  # sigma in its working pixels, beyond which a scene looks for a better edge

    # screen.py; scores are standard deviations above chance
    thumbnail_side: RealPairs[int] = 200  # pixels, at most, for a square scene
    same_pixel: Judged[float] = 1.3  # ratio of pixel sizes up to which neither thumbnail is the coarser
    screen_overlap: Judged[float] = 0.05  # of the largest overlap, for a shift to be tried
    peak_radius: Judged[int] = 4  # thumbnail pixels that belong to a peak
    screen_match: RealPairs[float] = 7.0  # from which two scenes show the same ground
    screen_sharp: Judged[float] = 12.0  # from which their shift narrows the search of the edge...
    screen_rival: Judged[float] = 0.5  # ...if no other shift reaches this share of its score
    narrow_margin: Judged[float] = 4.0  # thumbnail pixels by which that search reaches past the shift
    dark_share: Judged[float] = 0.25  # the quantile of a scene that stands for its darker ground

    # prospects.py
    screen_clear: Judged[float] = 50.0  # above which one scene is no clearer than another
    screened_partners: Judged[int] = 3  # that a scene is compared with, in each of two passes and for each edge
    same_day_cost: Judged[float] = 10.0
    witness_share: Judged[float] = 0.5  # of a scene's ground, that a partner must show to speak against it
    coarser_looks: Judged[int] = 2  # halvings of the thumbnails
    veil_brightness: RealPairs[float] = 1.5  # times that of clear scenes; overcast Sentinel-2 has 2 to 6 in the red
    hopeful_edges: Judged[int] = 5  # of a scene that matches in the screen, while none of them has held
    doubtful_edges: Judged[int] = 2  # of a scene that hardly matches, and does not look overcast
    conclusive_factor: Judged[int] = 3  # decimation up to which a thumbnail shows what an edge would see

    # partners.py
    kept_partners: Judged[int] = 4  # of the most accurate scenes, and of the latest, for each place and kind
    covered_share: Judged[float] = 0.8  # of a scene's box, from which another scene stands in for it
    shortlisted: Judged[int] = 3  # of each of those two sorts, for a new scene

    # ties.py
    least_tie_sigma: Judged[float] = 1e-3  # pixels or metres; keeps the weight of an exact reference finite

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
YEAR = 365.25  # days
