"""Viewing geometry: the direction of the sensor, and the parallax that it causes."""

import math
from dataclasses import dataclass

from rae_core.settings import Modality


@dataclass(frozen=True)
class View:
    """Where the sensor was, as seen from the ground.

    `zenith` is the view or incidence angle from the vertical, and `azimuth` the direction towards the
    sensor, clockwise from north; both in degrees.
    """

    zenith: float
    azimuth: float

    def parallax(self, kind: Modality) -> tuple[float, float]:
        """Apparent (east, north) displacement of a point, in metres per metre of height.

        It is tan(zenith) away from an optical sensor, and cot(zenith) towards a radar.
        """
        tangent = math.tan(math.radians(self.zenith))
        size = 1 / tangent if kind == "sar" else -tangent
        azimuth = math.radians(self.azimuth)
        return size * math.sin(azimuth), size * math.cos(azimuth)
