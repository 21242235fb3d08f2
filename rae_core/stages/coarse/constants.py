"""The constants of stage 3. They enter the stage's digest. Lengths are working pixels."""

from typing import Literal, NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs, Simulated

Family = Literal["upright", "similar", "stretched"]  # of the linear maps in a sweep
Budgets = tuple[tuple[Family, float], ...]  # pairs of a map and a shift, of which 50 million take about a second


class _Constants(NamedTuple):
    """Of the searches, the steps and the refusals."""

    # searches.py
    promising: Judged[float] = 0.75  # of the score that is needed, from which a bent vote is tried
    held_out_margin: RealPairs[float] = 1.6  # divides its score, since neighbouring cells share their edges

    # blocks.py
    blocks_across: Judged[int] = 6  # the overlap
    fewest_blocks: Judged[int] = 9
    block_smoothing: Judged[float] = 1.0  # of their correlation, in pixels of the vote's level
    block_passes: Judged[int] = 3

    # datum.py
    datum_fragments: Judged[int] = 256  # trial matches that look for rigid pieces

    # refusal.py
    thin_width: Judged[float] = 48.0  # of an overlap: a few fragments
    thin_share: Judged[float] = 0.1  # of the smaller image

    # appearance.py
    patches: Judged[int] = 8  # along each axis, from which an image is judged
    patch_side: Judged[int] = 96
    least_texture: Simulated[float] = 1.15  # differences over 16 pixels against those over 4; noise gives 1
    cloudy_share: Judged[float] = 0.35
    cloud_brightness: RealPairs[float] = 3.0  # times the darker ground's
    cloud_smoothness: Simulated[float] = 0.5  # of the relative contrast of the darker ground
    veil_brightness: RealPairs[float] = 1.5  # times the other image's; overcast Sentinel-2 has 2 to 6 in the red
    veil_edges: Judged[float] = 3.0  # times the other image's, from which the two must be in different units

    # problem.py
    lights: Judged[tuple[float, ...]] = (0.0, 60.0, 120.0, 180.0, 240.0, 300.0)  # tried on a DEM, degrees
    radar_azimuths: Derived[tuple[float, ...]] = (100.0, 260.0)  # from which polar orbiters see the ground
    radar_parallaxes: Derived[tuple[float, ...]] = (1.0, 1.4)  # cotangents of 45° and 35° of incidence

    # shading.py
    light_steps: Judged[tuple[float, ...]] = (30.0, 20.0)  # degrees
    tilt_step: Judged[float] = 18.0  # degrees
    coarse_blur: Simulated[float] = 1.4
    height_bias: Simulated[float] = 0.4  # per axis, of matches that rest on plain height

    # shadows.py
    steepest_ground: Simulated[float] = 0.8  # slope: mountains cast shadows that move no match, even at 12° of sun
    wall_slope: Simulated[float] = 6.0  # beyond that, at which half of the bias is reached
    shadow_bias: Simulated[float] = 0.7  # per axis; canopies and towns on fine pixels came out 0.5 to 1.1 px off

    # tune.py
    shared: Simulated[float] = 0.8  # of the matches' directional scatter, which is common to all of them
    shared_by_like_radars: Simulated[float] = 0.5
    shared_by_opposed_radars: Simulated[float] = 1.5  # radars that look from opposite sides also reverse layover
    zone: Judged[float] = 4.0  # left to search once the model is refined
    fragment_sizes: Judged[tuple[int, ...]] = (17, 25, 33, 49)
    first_size: Judged[int] = 25  # of the fragments that refine a vote, in pixels of its level
    trial_size: Judged[int] = 33  # of those that choose the features, if the overlap has room
    faintest: Judged[float] = 0.05  # correlation below which a trial match weighs no less
    trial_fragments: Judged[int] = 160
    fewest_fragments: Judged[int] = 60  # a size that leaves fewer would starve the statistics
    cramped_fragments: Judged[int] = 16  # a chip that holds fewer of the smallest size gets the next
    chip_size: Judged[int] = 11
    fewest_matches: Judged[int] = 12
    vote_error: Simulated[float] = 7.0  # pixels of the vote's level
    plain_height_trust: Simulated[float] = 0.5  # unshaded heights are the most biased, so they must win by this
    disputed: Simulated[float] = 0.65  # of the spread between the shifts that different features give
    contender: RealPairs[float] = 0.85  # of the best evidence: such features may still win without blur
    half_wave: Simulated[float] = 1.0  # a shift between features that only reversed lighting explains
    squares_suffice: Simulated[float] = 0.3  # of the best evidence
    clear_win: RealPairs[float] = 0.15  # of the evidence; which fragments are tried moves it by half of that
    growth: Judged[float] = 1.15  # a larger fragment must raise the count of inliers by this factor


COARSE = _Constants()


class _Vote(NamedTuple):
    """Of the package `vote`. Lengths are pixels of a level."""

    # levels.py
    coarsest_side: RealPairs[int] = 220  # of a square as large as the smaller image, at the first level
    narrowest: Judged[int] = 56
    levels: Judged[int] = 3
    budget: Judged[float] = 4e9  # additions in one vote, beyond which a finer level is not tried
    decisive: Judged[float] = 1.8  # times the score that is needed: a finer level would add nothing
    sharp_score: RealPairs[float] = 20.0  # signed gradients that score this high give sharp matches
    tile_rotation: Derived[float] = 2.5  # degrees under which a tile still correlates; more is left to the wide search
    tile_scale: Derived[float] = 3.5  # the same in per cent
    widest_radius: Judged[float] = 256.0  # larger shifts are left to the wide search
    weighing_radius: RealPairs[float] = 96.0  # in a third of that, a peak's side lobes lowered its z-score by 30 %

    # canvas.py
    canvas_margin: Judged[float] = 40.0  # around the zone, for the filters and the tiles' rotation
    signed_high_pass: Simulated[float] = 4.0  # broader structure correlates by chance
    cue_widths: RealPairs[tuple[float, ...]] = (0.9, 2.0)
    cue_band: RealPairs[tuple[float, float]] = (1.5, 16.0)  # widths of two Gaussians; layover blurs what is finer
    strength_weight: RealPairs[float] = 0.6  # of the edges' strength, against their direction

    # hypotheses.py
    enough_tiles: Judged[int] = 16  # with fewer, the tiles shrink
    smallest_tile: Judged[int] = 24
    fewest_tiles: Derived[int] = 3  # that fix a rotation and a scale with one to spare
    valid_tile: Judged[float] = 0.125  # share of its pixels that a tile needs
    background_voters: Judged[float] = 0.25  # of the most tiles, which a shift needs to count towards chance
    hypothesis_step: Judged[float] = 2.5  # between hypotheses, at the outermost tile
    same_peak: Judged[float] = 6.0  # within which two peaks are one
    smallest_radius: Judged[int] = 32  # the statistics need this many lags, however small the error

    # tiles.py
    energy_floor: Judged[float] = 0.1  # of a tile's greatest overlap; it keeps slivers from scoring high
    loudest_tile: Judged[float] = 4.0  # z-score beyond which a tile counts less and less, so that none wins alone
    loudest: RealPairs[float] = 3.0  # times the typical frequency's size: a street grid's few are cut to this


VOTE = _Vote()


class _Wide(NamedTuple):
    """Of the package `wide`. Lengths are cells, which span some working pixels."""

    # orientations.py
    blur: Judged[float] = 0.7  # samples, of the Gaussian derivative
    lights: Judged[tuple[float | None, ...]] = (0.0, 60.0, 120.0, None)  # heights are shaded, and taken plain
    coarse_weight: RealPairs[float] = 0.5  # of the gradients at twice the spacing
    even_energy: RealPairs[float] = 1.5  # half the width of the box whose energy is divided out
    low_pass: Derived[float] = 0.35  # a Gaussian about as wide as a cell
    high_pass: RealPairs[float] = 6.0  # half the width of the box whose mean is removed

    # correlation.py
    slide: Judged[float] = 0.8  # of the smaller image's width: shifts reach an overlap of a tenth

    # sweep.py
    step: RealPairs[float] = 3.5  # between neighbouring maps, across the whole of the smaller image

    # climb.py
    climb_steps: Judged[int] = 8
    climb_settled: Judged[float] = 0.1
    same_peak: Judged[float] = 0.08  # of the smaller image's width, within which two alignments are one

    # propose.py
    most_samples: Judged[tuple[int, int]] = (1000, 4000)  # a side, of the smaller image and of the larger
    sweeps: Judged[Budgets] = (
        ("similar", 3e7),
        ("upright", 3e7),
        ("stretched", 5e7),
        ("similar", 1e8),
    )
    explaining_sweeps: Judged[Budgets] = (("similar", 1.5e7),)  # past the limits
    sweep_cells: Judged[tuple[int, ...]] = (24, 32, 40, 48, 64, 90, 128)  # across the smaller image
    overdraft: Judged[float] = 8.0  # times its budget, which a sweep may cost at the fewest cells
    climb_cells: RealPairs[tuple[float, ...]] = (40, 64, 100)
    most_climbed: RealPairs[int] = 20  # candidates at the first of those; fewer, for the same work, at the others
    climbable_scale: Simulated[float] = 8.0  # per cent: climbing alone finds axes that differ by less
    climbable_rotation: Simulated[float] = 3.0  # degrees
    climbing_freedom: Judged[float] = 100.0  # affine maps that climbing can reach from one of a sweep

    # ../searches.py
    promising: Simulated[float] = 6.0  # z-score that most unrelated pairs stay under
    most_voted: Judged[int] = 3  # candidates of a sweep that a vote weighs


WIDE = _Wide()


class _Gate(NamedTuple):
    """Of the package `gate`. Lengths are cells of `overlaid.py`."""

    cells: Judged[float] = 100  # across the smaller image

    # ../proposal.py
    false_alarms: Judged[float] = 1e-5  # unrelated pairs that may pass one search
    independent_share: RealPairs[float] = 0.15  # of the hypotheses, since neighbours score alike; `benchmarks null`
    relative_lead: Simulated[float] = 0.4  # of the score: periodic texture gives high peaks, but many of them
    chance_rivals: Judged[float] = 0.05  # searches in which chance gives a runner-up that counts as a rival

    # repetition.py
    repeated: Judged[float] = 0.85  # of the best correlation, which makes another shift a rival
    chance: Simulated[float] = 8.0  # over the cells across: four times the spread of a correlation by chance
    least_overlap: Judged[float] = 1 / 3  # of the whole overlap, which that shift must leave

    # not_ground.py
    margin: Judged[float] = 0.15  # of each side of an image, in which a frame may lie
    letter_cells: Judged[int] = 5  # over which a burnt-in mark is recognised
    identical: RealPairs[float] = 0.85  # the correlation of such a mark; a street on a map reaches 0.7
    least_ground: Judged[float] = 0.25  # share of the overlap that must be left to ask
    least_detail: Simulated[float] = 0.6  # the size of its orientations over that of the marks'; water has less
    ground_score: Derived[float] = 4.0  # z-score from which the ground matches, since one alignment is tested
    ground_share: Judged[float] = 0.3  # of the marks' z-score; between faint images, both are low


GATE = _Gate()
