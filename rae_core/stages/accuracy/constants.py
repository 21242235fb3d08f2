"""The constants of stage 7. They enter the stage's digest. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs


class _Constants(NamedTuple):
    # misfit.py
    neighbours: Judged[int] = 15
    significant: Judged[float] = 4.0  # standard errors
    material: RealPairs[float] = 0.25  # every real pair has finer structure than this, which the jackknife covers
    faint: Judged[float] = 0.05  # of the median weight: such an inlier is too vague to confirm the model
    farthest: Judged[float] = 12.0  # in a wide zone, a match beyond this is chance however well it correlates
    fewest_pairs: Judged[int] = 20  # of neighbouring inliers, to tell what they share
    credible_share: Judged[float] = 0.1  # quantile of the inliers' correlation, above which any match is credible
    confirming_width: Judged[float] = 16.0  # over which a field that confirms the model ends its extrapolation
    near: Judged[float] = 0.08  # of the image's diagonal: the model is taken on trust this far from a match

    # widening.py and warnings.py
    most_widening_nodes: Judged[int] = 129  # along each side, where the ground is displaced
    worst_share: Derived[float] = 0.4  # of |u|² / 2, at which the 95 % circle is a tenth wider than |u|
    warn_largest: Judged[float] = 2.0  # reference pixels of displacement that are worth a warning on any area
    least_share: Judged[float] = 0.002  # of the overlap, on which so large a displacement counts
    mostly_displaced: Judged[float] = 3.0  # times the verified ground, from which none is called stable
    warn_unverified: Judged[float] = 0.6  # share of the overlap
    widening_nodes: Judged[int] = 33  # along each side
    warn_pixels: Judged[float] = 0.15  # of misfit that are worth a warning
    warn_misfit: Judged[float] = 0.05  # share of the overlap
    warn_uncovered: Judged[float] = 0.1  # share of the overlap


ACCURACY = _Constants()
