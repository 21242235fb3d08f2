"""The rate at which the height of each place changes, from the DEMs of a stack."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rae_core.geometry.grid import Window, grown, moved, tiles, whole, window_origin, window_shape
from rae_core.model.polynomial_model import prediction_variance
from rae_core.products.maps import Tiles
from rae_core.products.rasters import node_step
from rae_core.products.registration import Geometry, Registration
from rae_core.raster.grids.warp import Warp
from rae_core.raster.read.scene_rasters import SceneRaster
from rae_core.stages.stack.motion.trend import Epoch, Sample, fit_rate
from rae_core.stages.vertical.differences import Derivatives
from rae_core.stages.vertical.record import Vertical

_TILE = (1024, 1024)


@dataclass(frozen=True)
class DatedDem:
    """A scene's corrected `raster`, whose `band` holds heights. `noise` describes its difference from another DEM."""

    epoch: Epoch
    registration: Registration
    raster: SceneRaster
    band: int
    vertical: Vertical
    noise: Vertical

    def at(self, window: Window) -> Sample:
        """Its heights in metres over a window of the stack's grid, in the stack's datum."""
        rigid, plane = replace(self.registration, field=None), self.vertical.plane
        padded = grown(window, 1)
        shape, origin = window_shape(padded), window_origin(padded)
        to_points = Warp(
            lambda pixels: rigid.geometry.template.to_working(rigid.to_template(pixels + origin)),
            shape,
            shape,
            "nearest",
        )
        everything = whole(shape)
        heights = self._in_place(padded)
        if self.vertical.removed == "off":
            heights -= to_points.evaluated(plane.at, everything)

        derivatives = Derivatives.of(np.pad(heights, 1, "edge"))
        steepness = np.nan_to_num(np.sum(derivatives.slopes**2, axis=-1)) * rigid.file_pixels**2  # per working pixel
        of_position = steepness * to_points.evaluated(partial(_of_adjustment, rigid.geometry), everything)
        of_datum = to_points.evaluated(
            lambda points: prediction_variance(plane.surface.terms(points), plane.covariance), everything
        )
        variance = self._scatter(derivatives) ** 2 / 2 + of_position + of_datum
        return self.epoch, heights[None, 1:-1, 1:-1], variance[1:-1, 1:-1]

    def _scatter(self, derivatives: Derivatives) -> np.ndarray | float:
        """The sigma (rows, cols) of a difference from another DEM. Earlier releases stored only the NMAD."""
        steps, scatter = self.registration.geometry.reference.georeference.steps(), self.noise.scatter
        return scatter.sigma(*derivatives.in_metres(steps)) if scatter else self.noise.nmad_after

    def _in_place(self, window: Window) -> np.ndarray:
        """The raster follows the ground as it moves, so a field is undone: a rate of height belongs to a place."""
        registration, corner = self.registration, window_origin(self.raster.window)
        if registration.field is None:
            return self.raster.heights(self.band, window)
        rigid, step = replace(registration, field=None), node_step(registration, 1 / registration.file_pixels)

        def to_raster(pixels: np.ndarray) -> np.ndarray:
            return registration.to_reference(rigid.to_template(pixels + window_origin(window))) - corner

        warp = Warp(to_raster, window_shape(window), window_shape(self.raster.window), "cubic", step)
        heights = np.empty(warp.shape, np.float32)
        for tile, (values,) in warp.tiles(lambda part: self.raster.heights(self.band, moved(part, *corner))[None]):
            heights[tile] = values
        return heights


def _of_adjustment(geometry: Geometry, points: np.ndarray) -> np.ndarray:
    """The variance of a position, without the ground's own motion, which changes a place's height in truth."""
    return prediction_variance(geometry.model.design(points, np.zeros(0)), geometry.uncertainty.covariance)


def height_rate_tiles(dems: Sequence[DatedDem], part: Window) -> Tiles:
    """Two bands over a `part` of the stack's grid: the rate and its sigma, in metres a year."""
    for tile in tiles(window_shape(part), _TILE):
        window = moved(tile, *window_origin(part))
        (rate,), sigma = fit_rate(dem.at(window) for dem in dems)
        yield window, np.array([rate, sigma])
