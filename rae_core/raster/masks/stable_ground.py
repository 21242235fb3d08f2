"""The ground that the user names as stable, drawn onto the reference's working grid."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import Window
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.grids.warp import Warp
from rae_core.raster.masks.exclusion import Mask, open_mask

if TYPE_CHECKING:
    from rae_core.imaging.image import Image
    from rae_core.imaging.terrain import Terrain


def draw_stable_ground(stable: Mask, frame: WorkingGridMapping, dem: Terrain | None, out: Image) -> int:
    """Write 1 into `out` at each working pixel whose centre is stable, and return their number.

    `stable` leaves out all other ground. `out` has the shape of the frame's grid and starts as NaN. `dem` is
    needed if the frame's relief is removed.
    """
    warp = Warp(lambda points: frame.to_file(points, dem), frame.grid.shape, frame.georeference.shape, "nearest")
    count = 0
    with open_mask(stable) as left_out:

        def read(window: Window) -> np.ndarray:
            return (~left_out(window))[None].astype(np.float32)

        for window, (marks,) in warp.tiles(read):
            marked = marks > 0.5
            if marked.any():  # the rest stays NaN, and takes no room in a chunked file
                out[window] = np.where(marked, np.float32(1), np.float32(np.nan))
                count += int(marked.sum())
    if not count:
        raise InputError(
            f"{stable.layers[0].path}: it marks no stable ground where the images meet. Check its coordinates, and "
            "that stable ground is inside its polygons or non-zero in its pixels."
        )
    return count
