"""The constants of matching cells of 2 × 2 pixels.

Lengths are pixels of the level, or such cells. k is the correlation of the features. The correlation that most of a
tile has under the present field is called typical.
"""

from typing import NamedTuple

from rae_core.util.provenance import Judged, RealPairs, Simulated


class _Constants(NamedTuple):
    # features.py
    band: RealPairs[tuple[float, float]] = (0.6, 2.0)  # widths of two Gaussians; broader relief would swamp boulders
    gradient_weight: Judged[float] = 1.2  # gives the gradient about the energy of the band itself
    energy_width: Judged[float] = 2.5  # of the Gaussian over which the features are normalised

    # sums.py
    same_ground: Judged[float] = 1.3  # cells whose lags are within this have moved together
    radii: Judged[tuple[int, ...]] = (3, 2, 1)  # cells, of the windows among which the bound chooses
    change_noise: RealPairs[float] = 0.25  # of the difference of their bounds, which also hold unresolved detail
    longest_step: Judged[float] = 0.7  # of Gauss-Newton
    steps: Judged[int] = 2

    # matcher.py
    reach: Judged[float] = 128.0  # working pixels of motion that are searched, unless --max-motion states more or less
    alike: RealPairs[float] = 0.2  # typical k below which small windows tell nothing, and the present field stands
    matched_radius: Simulated[float] = 1.3  # over the typical k: the radius in cells that tells a match from none
    matched_share: Simulated[float] = 0.55  # of the typical k; ground below it may lie elsewhere
    matched_width: Simulated[float] = 0.35  # of k, from not matched to fully matched
    least_region: RealPairs[float] = 12.5  # evidence of a region that is followed
    first_region: RealPairs[float] = 29.0  # of the strongest in a tile that seemed rigid; rigid real pairs reach 25
    rival_noise: Simulated[float] = 4.0  # times the bound of a rejected lag, which its distance must exceed to count

    # odds.py
    support_radius: Judged[int] = 4  # cells that decide between the fine lag and the present one
    least_gain: RealPairs[float] = 0.25  # of artanh k, over the present field's; fitting noise gives about half
    chance: RealPairs[float] = 0.5  # artanh k that the best of many wrong lags reaches

    # patches.py
    patch: Judged[int] = 16  # on a grid of half that spacing
    near_reach: Judged[int] = 24  # searched from every other unexplained patch
    far_patches: Judged[int] = 16  # in a tile, from which the whole reach is searched
    patch_chance: Simulated[float] = 0.38  # k that a patch needs
    patch_lead: Simulated[float] = 0.08  # of a seed over any other lag; half of that while growing
    near_evidence: Simulated[float] = 0.45  # the sum of k over chance that a region needs
    far_evidence: Simulated[float] = 1.5  # the same for one that was found in the whole reach

    # search.py
    lags: Judged[int] = 16  # along each axis, a multiple of 8
    step_penalty: Simulated[float] = 0.25  # for a change of one lag between cells
    jump_penalty: Simulated[float] = 2.0  # for any larger change
    temperature: Simulated[float] = 0.5  # of the paths' scores, when they are read as log odds
    most_correlation: Judged[float] = 0.85  # the typical k up to which the scores' weight grows


FINE = _Constants()
