"""The constants of the field's last pass.

Lengths are pixels of the pass's level, or cells of 2 × 2 of them. k is the correlation of the features. The
correlation that most of a tile has under the pooled field is called typical.
"""

from typing import NamedTuple

from rae_core.util.provenance import Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    version: Judged[int] = 3  # raise it when this package changes its results

    # estimate.py
    largest_area: Judged[int] = 5800**2  # pixels of the level, whose cells must fit in memory
    tile: Judged[int] = 640
    halo: Judged[int] = 16  # around a tile, so that paths and windows run on across its edge
    reach: Judged[float] = 128.0  # working pixels of motion that are searched, unless --max-motion states more or less

    # features.py
    band: RealPairs[tuple[float, float]] = (0.6, 2.0)  # widths of two Gaussians; broader relief would swamp boulders
    gradient_weight: Judged[float] = 1.2  # gives the gradient about the energy of the band itself
    energy_width: Judged[float] = 2.5  # of the Gaussian over which the features are normalised
    softening: Judged[float] = 0.3  # of the median amplitude, so that faint ground stays faint

    # sums.py
    same_lag: Judged[float] = 1.2  # neighbours within this lie on the same side of a step
    radii: Judged[tuple[int, ...]] = (3, 2, 1)  # cells, of the windows among which the bound chooses
    power_width: Judged[int] = 7  # cells over which the change between two windows is measured
    change_noise: RealPairs[float] = 0.25  # of the difference of their bounds, which also hold unresolved detail
    longest_step: Judged[float] = 0.7  # of Gauss-Newton
    steps: Judged[int] = 2

    # tile.py
    alike: RealPairs[float] = 0.15  # typical k below which small windows tell nothing, and the pooled field stands
    telling: RealPairs[tuple[float, float]] = (0.2, 0.3)  # typical k, from where they tell little to where they decide
    own_window: Simulated[float] = 1.3  # over the typical k: the radius in cells that tells a match from none
    own_radii: Judged[tuple[int, int]] = (2, 7)  # the least and the most
    own_share: Simulated[float] = 0.55  # of the typical k, at which a place is half verified
    own_width: Simulated[float] = 0.35  # of k, from not verified to fully verified
    first_evidence: RealPairs[float] = 350.0  # log odds of a tile's strongest region; rigid real pairs reach 300
    rough_evidence: Judged[float] = 150.0  # the same before the search, where the pooled field moves
    bound_factor: Simulated[float] = 1.5  # times the bound's variance, since the features' noise is not white
    loop_share: Simulated[float] = 0.3  # of the squared gap between the way forth and the way back
    rival_softness: RealPairs[float] = 2.0  # divides the log odds of fine lags that were not followed
    rival_noise: Simulated[float] = 4.0  # times their bound, which their distance must exceed to count
    vague_bound: Judged[float] = 0.1  # px²; a lag with a larger bound is chance, and its distance is no noise
    most_hidden: Simulated[float] = 0.07  # ripple that ground which bends may hide in noise
    least_sigma: Judged[float] = 0.02  # from interpolating the features

    # odds.py
    support: Judged[int] = 4  # cells each way that decide between the fine lag and the pooled one
    same_ground: Judged[float] = 1.5  # cells whose lags are within this have moved together
    least_gain: RealPairs[float] = 0.25  # of artanh k, over the pooled field's; fitting noise gives about half
    chance: RealPairs[float] = 0.5  # artanh k that the best of many wrong lags reaches
    sharpness: Simulated[float] = 12.0  # log odds for each unit of that gain
    occlusion_cost: Simulated[float] = 0.1  # gain that a cell loses if the way back leads elsewhere
    surest: Judged[float] = 6.0  # the most log odds that one cell adds to its region
    least_evidence: RealPairs[float] = 60.0  # log odds that each further region of a tile needs

    # patches.py
    patch: Judged[int] = 16  # on a grid of half that spacing
    unexplained: Simulated[float] = 0.6  # of the typical k; ground below it may lie elsewhere
    near_reach: Judged[int] = 24  # searched from every other unexplained patch
    far_patches: Judged[int] = 16  # in a tile, from which the whole reach is searched
    patch_chance: Simulated[float] = 0.38  # k that a patch needs
    patch_gain: Judged[float] = 0.1  # over its k under the pooled field
    patch_lead: Simulated[float] = 0.08  # of a seed over any other lag; half of that while growing
    patch_sure: Judged[float] = 0.6  # k from which no other region may take a patch over
    near_evidence: Simulated[float] = 0.45  # the sum of k over chance that a region needs
    far_evidence: Simulated[float] = 1.5  # the same for one that was found in the whole reach
    taken: RealPairs[float] = 0.7  # share of a distant place that its own ground explains, which bars a match there

    # search.py
    lags: Judged[int] = 16  # along each axis, a multiple of 8
    step_penalty: Simulated[float] = 0.25  # for a change of one lag between cells
    jump_penalty: Simulated[float] = 2.0  # for any larger change
    temperature: Simulated[float] = 0.5  # of the paths' scores, when they are read as log odds
    weighed: Judged[tuple[float, float]] = (0.3, 0.85)  # the range of typical k that sets the scores' weight

    # doubt.py
    moved: Judged[float] = 1.0  # a cell that lies further than this from the pooled field is beyond a step
    step_width: Simulated[int] = 3  # cells, in which a step may run
    stepped_share: Simulated[float] = 0.01  # of the cells around, from which the ground is known to have steps
    smoothed_step: Simulated[float] = 2.0  # times the field's variance within that width, on such ground
    gap_width: Simulated[int] = 9  # cells, from which an unverified one may take its displacement
    gap_reach: Simulated[int] = 65  # cells, over which verified ground is compared with the inside of a gap
    deep_gap: Simulated[float] = 0.8  # unverified share around a cell, from which it lies inside a gap
    gap_share: RealPairs[float] = 2.0  # times its mean square difference from verified ground


DETAIL = _Constants()
