"""The constants of stage 3. They enter the stage's digest. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    # locate.py
    coarsest_side: RealPairs[int] = 220  # of a square as large as the smaller image, at the first level
    narrowest: Judged[int] = 56
    levels: Judged[int] = 3
    budget: Judged[float] = 4e9  # additions in one vote, beyond which a finer level is not tried
    decisive: Judged[float] = 1.5  # times the threshold: a finer level would add nothing
    relative_lead: Simulated[float] = 0.4  # of the score: periodic texture gives high peaks, but many of them
    tile_rotation: Derived[float] = 2.5  # degrees under which a tile still correlates; more takes a fresh warp
    tile_scale: Derived[float] = 3.5  # the same in per cent

    # scene.py
    radar_azimuths: Derived[tuple[float, ...]] = (100.0, 260.0)  # from which polar orbiters see the ground
    radar_parallaxes: Derived[tuple[float, ...]] = (1.0, 1.4)  # cotangents of 45° and 35° of incidence

    # shading.py
    shading_zone: Judged[float] = 4.0
    light_steps: Judged[tuple[float, ...]] = (30.0, 20.0)  # degrees
    tilt_step: Judged[float] = 18.0  # degrees
    fine_blur: Simulated[float] = 0.0
    coarse_blur: Simulated[float] = 1.4
    height_bias: Simulated[float] = 0.4  # per axis, of matches that rest on plain height

    # start.py
    shared: Simulated[float] = 0.35  # of a match's error, common to all: light from two sides moves every edge alike

    # tune.py
    zone: Judged[float] = 4.0  # left to search once the model is refined
    fragment_sizes: Judged[tuple[int, ...]] = (17, 25, 33, 49)
    trial_fragments: Judged[int] = 160
    fewest_fragments: Judged[int] = 60  # a size that leaves fewer would starve the statistics
    fewest_matches: Judged[int] = 12
    vote_error: Simulated[float] = 7.0  # pixels of the vote's level
    plain_height_trust: Simulated[float] = 0.5  # unshaded heights are the most biased, so they must win by this
    contender: RealPairs[float] = 0.85  # of the best evidence: such features may still win without blur
    clear_win: RealPairs[float] = 0.15  # of the evidence; which fragments are tried moves it by half of that
    growth: Judged[float] = 1.15  # a larger fragment must raise the count of inliers by this factor

    # vote.py
    hypothesis_step: Judged[float] = 2.5  # between hypotheses, at the outermost tile
    same_peak: Judged[float] = 6.0  # within which two peaks are one
    smallest_radius: Judged[int] = 32  # the statistics need this many lags, however small the error
    loudest: Simulated[float] = 5.0  # times the mean: a street grid's few frequencies are cut to this
    high_pass: Simulated[float] = 3.0  # broader structure correlates by chance


COARSE = _Constants()
