"""How far the true map between two images may lie from the one that their georeferencing gives."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import Shape, lattice

Limit = Literal["shift", "rotation", "scale"]
ANY_ROTATION, ANY_SCALE = 180.0, 50.0
_SLACK, _SLACK_SHARE = {"shift": 3.0, "rotation": 0.5, "scale": 1.5}, 0.05


@dataclass(frozen=True)
class SearchLimits:
    """A `shift` of the template's centre in working pixels, a `rotation` in degrees and a `scale` in per cent.

    A scale of s allows factors from 1 − s/100 to its inverse, along each axis. A rotation of 180° also
    allows a mirror image. The `stated` limits come from the user or a sensor, and no answer may pass them.
    """

    shift: float
    rotation: float
    scale: float
    stated: tuple[Limit, ...] = ()

    @property
    def log_scale(self) -> float:
        return -math.log1p(-self.scale / 100)

    @property
    def mirror(self) -> bool:
        return self.rotation >= ANY_ROTATION

    def exceeded_by(self, found: "SearchLimits") -> list[Limit]:
        """The stated limits that a `correction` passes, by more than a coarse alignment may be wrong."""
        return [
            name
            for name in self.stated
            if getattr(found, name) > (1 + _SLACK_SHARE) * getattr(self, name) + _SLACK[name]
        ]


def correction(found: affine.Map, initial: affine.Map, reference: Shape, template: Shape) -> SearchLimits:
    """How far `found` lies from `initial`, as the narrowest limits that allow it. Both map template to reference.

    The shift is that of the template's centre or of the overlap's, whichever moves less.
    """
    left, factors, right = np.linalg.svd(affine.linear_part(affine.compose(found, affine.invert(initial))))
    (cos, _), (sin, _) = turn = left @ right
    rotation = ANY_ROTATION if np.linalg.det(turn) < 0 else abs(math.degrees(math.atan2(sin, cos)))
    corners = np.clip(affine.apply(affine.invert(found), lattice(reference, 2)), 0, template[::-1])
    centres = np.array([corners.mean(axis=0), np.array(template[::-1]) / 2])
    shift = np.linalg.norm(affine.apply(found, centres) - affine.apply(initial, centres), axis=1).min()
    return SearchLimits(float(shift), rotation, float(100 * (1 - min(factors[1], 1 / factors[0]))))
