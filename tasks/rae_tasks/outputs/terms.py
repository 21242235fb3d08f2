"""The terms of a result's sigma at any point."""

import numpy as np

from rae_core.model.budget import TERMS
from rae_core.model.field import FieldEstimate
from rae_core.model.variances import Variances
from rae_tasks.outputs.held import registration_of, stored
from rae_tasks.outputs.record import ResultRecord
from rae_tasks.outputs.result_file import FIELD

_VARYING = ("displacement", "extrapolation", "local")


def terms_at(result: ResultRecord, pixels: np.ndarray) -> Variances:
    """(n,) at template pixels (n, 2), in reference pixels. They add up to σ² there.

    A field keeps a map of each term. A polynomial keeps one for all that vary, which is shared out as their means are.
    """
    registration = registration_of(result)
    geometry, to_file = registration.geometry, registration.file_pixels**2
    points = geometry.template.to_working(pixels, registration.dem)
    means = Variances.of(**{name: sigma**2 for name, sigma in result.sigma_terms.items()})
    shared = means.without(*(name for name in means.names if TERMS[name].group in _VARYING))
    widening, ledger = means.without(*shared.names), shared
    if geometry.has_field:
        ledger += stored(result, FIELD).load(FieldEstimate).variances_at(points).each(lambda term: term * to_file)
        widening = widening.without(*ledger.names)
    ledger += widening.scaled_to(geometry.uncertainty.widening_at(points) ** 2 * to_file)
    return ledger.scaled_to(registration.sigma(pixels) ** 2)
