"""Which share of the overlap agrees with the polynomial."""

import numpy as np

from rae_core.model.field import FieldEstimate
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.record import Verification


def verify(estimate: FieldEstimate, points: np.ndarray, file_pixels: float) -> Verification:
    """At template `points` (n, 2) that fill the overlap evenly. A working pixel is `file_pixels` of the reference's."""
    field = estimate.field
    size = np.linalg.norm(field.at(points), axis=-1)
    confirmed = field.sample(estimate.confirmed, points) > 0.5
    displaced = confirmed & (size > ACCURACY.material)
    return Verification(
        verified=float(np.mean(confirmed & ~displaced)),
        displaced=float(displaced.mean()),
        unverified=float(np.mean(~confirmed)),
        largest=float(size[confirmed].max(initial=0.0)) * file_pixels,
        cell=field.spacing * file_pixels,
    )
