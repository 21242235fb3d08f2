"""What a result says of velocity, between the dates of its two images."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from rae_core.products.registration import Registration

DAYS_PER_YEAR = 365.25
_MOST_CELLS = 500**2  # of the field, for the figures
_FASTEST = 0.99  # the quantile, since the very fastest cell may be a mismatch


@dataclass(frozen=True)
class Velocity:
    """The speed of the ground between two dates, relative to stable ground.

    The dates are ISO 8601 in UTC, and `days` is negative if the template is the earlier image. The `median`,
    the 99th percentile `fastest` and the median `sigma` per axis are in `unit`. They are taken over the ground
    whose motion was measured, and are None if there is none.
    """

    reference_date: str
    template_date: str
    days: float
    unit: Literal["m/yr", "pixel/yr"]
    median: float | None = None
    fastest: float | None = None
    sigma: float | None = None

    @property
    def per_year(self) -> float:
        """The factor that turns a displacement into a velocity."""
        return DAYS_PER_YEAR / self.days


def velocity_of(registration: Registration, reference_date: str, template_date: str) -> Velocity | None:
    """Of a registration with a field. None if the two dates are the same."""
    field, measured = registration.field, registration.measured
    assert field is not None and measured is not None
    days = (datetime.fromisoformat(template_date) - datetime.fromisoformat(reference_date)) / timedelta(days=1)
    if not days:
        return None
    on_a_map = registration.geometry.reference.metres()
    velocity = Velocity(reference_date, template_date, days, "m/yr" if on_a_map else "pixel/yr")

    stride = math.ceil(math.sqrt(measured.size / _MOST_CELLS))
    cells = stride * np.argwhere(measured[::stride, ::stride])[:, ::-1]
    if not len(cells):
        return velocity
    pixels = registration.geometry.template.to_file((cells + 0.5) * field.spacing, registration.dem)
    east, north, sigma = abs(velocity.per_year) * registration.motion(pixels).T
    median, fastest = np.nanquantile(np.hypot(east, north), [0.5, _FASTEST]).tolist()
    return replace(velocity, median=median, fastest=fastest, sigma=float(np.nanmedian(sigma)))
