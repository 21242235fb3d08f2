"""Which share of the overlap agrees with the polynomial, and which ground is its datum."""

import numpy as np

from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.record import Verification


def verify(estimate: FieldEstimate, start: CoarseAlignment, points: np.ndarray, file_pixels: float) -> Verification:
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
        datum=_datum(start, points),
    )


def _datum(start: CoarseAlignment, points: np.ndarray) -> str:
    if start.datum in ("stable", "thin stable"):
        return "The datum is the ground of --stable."
    if start.survey is None or start.pieces is None:
        return ""
    on_datum = start.survey.field.nearest(start.pieces, points) == 0
    if on_datum.all() or not on_datum.any():
        return ""
    across, down = points[on_datum].mean(axis=0) - points[~on_datum].mean(axis=0)
    sides = [
        ("lower" if down > 0 else "upper") if 2 * abs(down) > abs(across) else "",
        ("right" if across > 0 else "left") if 2 * abs(across) > abs(down) else "",
    ]
    return (
        "The ground is in rigid pieces that have moved against each other. The datum is the largest, the "
        f"{' '.join(filter(None, sides))} part of the template, with {on_datum.mean():.0%} of the overlap."
    )
