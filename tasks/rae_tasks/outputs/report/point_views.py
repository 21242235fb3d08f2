"""The points that a DEM was compared with, for the report and for `Result.plot`."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar

from rae_core.geometry.grid import whole
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.read.source import Source
from rae_core.util.robust import robust_spread
from rae_tasks.outputs.report import maps
from rae_tasks.outputs.report.file_views import HeightDifference, picture_of
from rae_tasks.outputs.report.map_frame import map_frame
from rae_tasks.outputs.report.views import PairView, overview_factor

_MOST_DOTS = 20_000
_SHOWN = 8  # NMADs: returns from cloud would else set the scale


@dataclass(frozen=True)
class PointView:
    """The shaded DEM as a `view`, and the DEM's `difference` from points at `places` (n, 2), in working pixels."""

    view: PairView
    places: np.ndarray
    difference: HeightDifference

    @classmethod
    def of(cls, frame: WorkingGridMapping, dem: Source | None, table: np.ndarray) -> "PointView":
        """`table` has the columns of differences.csv, with x and y in working pixels. The DEM may not be at hand."""
        factor = overview_factor(frame.grid.shape)
        rows, cols = (max(side // factor, 1) for side in frame.grid.shape)
        shaded = np.full((rows, cols), np.nan)
        if dem:
            shaded = picture_of(dem, "dem", lambda pixels: frame.to_file(pixels * factor), (rows, cols))
        edges = map_frame(frame, frame.georeference.crs, whole((rows * factor, cols * factor)))
        before, after = table[:, 3:5].T
        known = after[np.isfinite(after)]
        limit = abs(np.median(known)) + _SHOWN * robust_spread(known) + 0.01 if len(known) else math.inf
        view = PairView(shaded, shaded, None, edges, (0, 0), factor)
        return cls(view, table[:, :2], HeightDifference(before, after, float(limit)))

    def draw(self, axes: Axes, bar: Axes) -> None:
        """A dot for each point, coloured by its difference after the correction; for a refusal, before it."""
        maps.draw_picture(axes, self.view, self.view.reference, faint=True)
        after, every = self.difference.after, len(self.places) // _MOST_DOTS + 1
        values = (after if np.isfinite(after).any() else self.difference.before)[::every]
        limit = min(maps.height_limit(values), self.difference.limit)
        size = float(np.clip(20_000 / len(values), 2, 25))
        cols, rows = self.places[::every].T
        dots = axes.scatter(cols, rows, size, values, cmap="RdBu", vmin=-limit, vmax=limit, linewidths=0)
        Colorbar(bar, dots, orientation="horizontal", label="DEM less points, m", extend="both")
