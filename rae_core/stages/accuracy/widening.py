"""What a polynomial's sigma gains from a field that it does not follow."""

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from rae_core.geometry.grid import Shape, lattice
from rae_core.model.calibration import Calibration
from rae_core.model.circular_error import per_axis
from rae_core.model.field import FieldEstimate
from rae_core.model.variances import Variances
from rae_core.stages.accuracy.constants import ACCURACY


def unfollowed(
    checked: FieldEstimate, shape: Shape, points: np.ndarray, calibration: Calibration
) -> tuple[np.ndarray, Variances]:
    """The variance at nodes (rows, cols) that span a template of `shape`, and its terms (n,) at `points` (n, 2).

    A displacement u adds in proportion to |u|². The field also adds its own variance, which is what the rest of
    the scene suggests wherever nothing matched.
    """
    field, (fewest, most) = checked.field, ACCURACY.widening_nodes
    share = ACCURACY.displacement_share * calibration.weight("displacement")
    displacement = share * np.mean(field.displacement**2, axis=-1)
    line_jitter = calibration.weight("line_jitter") * per_axis(np.mean(field.lines**2, axis=0))
    variance = displacement + line_jitter + field.variance
    varies = np.ptp(np.sqrt(variance)) > ACCURACY.material / 2
    count = min(max(variance.shape) + 1, most) if varies else fewest
    # A node speaks for all cells up to the next node, and its circle must hold the worst of them.
    cells = [2 * (side // count) + 1 for side in variance.shape]
    mean = uniform_filter(variance, cells).clip(min=0)
    nearby = np.maximum(ACCURACY.worst_share * maximum_filter(variance, cells) - mean, 0)
    nearby *= varies * calibration.weight("nearby_displacement")
    terms = Variances.of(
        displacement=field.nearest(displacement, points),
        line_jitter=np.full(len(points), line_jitter),
        nearby_displacement=field.nearest(nearby, points),
    )
    nodes = lattice(shape, count).reshape(count, count, 2)
    return field.on_mesh(mean + nearby, nodes), terms + checked.variances_at(points)
