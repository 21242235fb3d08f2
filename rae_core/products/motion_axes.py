"""The axes along which motion is given: true east and north at each place, or the x and y of the reference's CRS."""

from typing import Literal

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.interpolation import between_corners
from rae_core.products.registration import Geometry, Registration
from rae_core.raster.georeference.crs import is_geographic, reproject

Axes = Literal["true", "grid"]
_NODES = 17  # a side, at which true north is found exactly


def axis_names(geometry: Geometry, axes: Axes) -> tuple[str, str]:
    if not geometry.reference.metres():
        return "right", "down"
    return ("x", "y") if axes == "grid" else ("east", "north")


def motion_along(registration: Registration, pixels: np.ndarray, axes: Axes) -> np.ndarray:
    """`Registration.motion` (..., 3), whose east and north are those of the scene's centre, along these axes."""
    geometry, motion = registration.geometry, registration.motion(pixels)
    frame = geometry.reference
    if not frame.metres():
        return motion
    nodes = lattice(frame.grid.shape, _NODES)
    if axes == "grid" and not is_geographic(geometry.crs):
        on_the_map = reproject(frame.grid.to_ground(nodes), frame.grid.crs, geometry.crs)
        steps = affine.linear_part(affine.fit(nodes, on_the_map))
        steps = steps * affine.pixel_size(frame.steps()) / affine.pixel_size(steps)  # true metres, at any map's scale
    else:
        at_nodes = np.reshape([frame.steps(node) for node in nodes], (_NODES, _NODES, 2, 2))
        steps = between_corners(at_nodes, registration.to_working(pixels), frame.grid.shape)
    turned = steps @ np.linalg.inv(frame.steps()) @ motion[..., :2, None]
    return np.concatenate([turned[..., 0], motion[..., 2:]], axis=-1)
