"""What a result says of velocity, apart from the maps so that it loads quickly."""

from dataclasses import dataclass
from typing import Literal

DAYS_PER_YEAR = 365.25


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
    median: float | None
    fastest: float | None
    sigma: float | None

    @property
    def per_year(self) -> float:
        """The factor that turns a displacement into a velocity."""
        return DAYS_PER_YEAR / self.days
