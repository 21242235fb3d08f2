"""Choosing the heights with which relief is fitted."""

from dataclasses import dataclass
from typing import Literal

from rae_core.geometry import affine
from rae_core.model.polynomial_model import Role
from rae_core.stages.relief.record import PreparedBand


@dataclass(frozen=True)
class HeightSource:
    """The `part` that holds the heights, and the map to its pixels from those of the image they lie `under`."""

    part: Role | Literal["dem"]
    under: Role
    to_terrain: affine.AffineCoefficients


def choose_heights(
    reference: PreparedBand, template: PreparedBand, dem: PreparedBand | None = None
) -> HeightSource | None:
    """The pair's own DEM, else the separate one. None if relief was removed already, or both images are DEMs."""
    if reference.frame.to_terrain or template.frame.to_terrain or reference.kind == template.kind == "dem":
        return None
    if "dem" in (reference.kind, template.kind):
        role: Role = "reference" if reference.kind == "dem" else "template"
        return HeightSource(role, role, affine.IDENTITY)
    return HeightSource("dem", "reference", reference.frame.onto(dem.frame.grid)) if dem else None
