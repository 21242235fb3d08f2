"""The constants of stage 7. They enter the stage's digest. Lengths are working pixels."""

from typing import NamedTuple

from rae_core.util.provenance import Derived, Judged, RealPairs


class _Constants(NamedTuple):
    # verification.py
    material: RealPairs[float] = 0.25  # every real pair has finer structure than this, which the jackknife covers

    # extrapolation.py
    faint: Judged[float] = 0.05  # of the median weight: such an inlier is too uncertain to confirm the model
    near: Judged[float] = 0.08  # of the image's diagonal: the model is taken on trust this far from a match

    # widening.py
    widening_nodes: Judged[tuple[int, int]] = (33, 129)  # along each side: on rigid ground, and at most
    displacement_share: RealPairs[float] = 0.65  # of |u|² / 2; the 95 % circle is then 1.4 |u|
    worst_share: Derived[float] = 0.6  # of that, at which the circle is a tenth wider than |u|

    # warnings.py; shares of the overlap
    warn_misfit: Judged[float] = 0.05
    warn_largest: Judged[float] = 2.0  # reference pixels of displacement that are worth a warning on less
    least_share: Judged[float] = 0.002  # on which so large a displacement counts
    mostly_displaced: Judged[float] = 3.0  # times the verified ground, from which none is called stable
    warn_unverified: Judged[float] = 0.6
    warn_uncovered: Judged[float] = 0.1


ACCURACY = _Constants()
