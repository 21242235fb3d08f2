"""Correcting vectors that were drawn on the template."""

from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from rae_core.errors import InputError
from rae_core.geometry.grid import PointMap, clipped, window_around, window_shape
from rae_core.products.registration import Registration
from rae_core.raster.georeference.crs import body_of, reproject, share_ground
from rae_core.raster.read.layers import VectorLayer

_SEGMENT = 8.0  # template pixels between the vertices that are added where the correction bends a straight edge
_NOWHERE = 1e30


def corrected_layer(layer: VectorLayer, registration: Registration, source: str) -> tuple[VectorLayer, int]:
    """The layer where the reference has its features, and how many lost their shape for reaching past a horizon.

    On a georeferenced template it keeps its CRS. On a picture its coordinates are pixels, with rows counted either down
    or, as a GIS shows them, negative; it then gets the reference's CRS. `source` is what messages call its file.
    """
    if layer.shapes is None or not shapely.count_coordinates(layer.shapes):
        return layer, 0
    geometry = registration.geometry
    own = geometry.template.georeference.as_stated
    if own.method in ("none", "points"):
        sign = np.array([1, -1 if np.median(shapely.get_coordinates(layer.shapes)[:, 1]) < 0 else 1])
        crs, flip = geometry.crs, 1 if geometry.crs else sign
        shapes = _mapped(layer.shapes, lambda points: points * sign)
    else:
        crs, flip = layer.crs if body_of(own.crs) and layer.crs else own.crs, 1
        if not share_ground(crs, own.crs):
            raise InputError(f"{source}: its CRS does not lie on the same body or grid as the template's. Correct it.")
        shapes = _mapped(layer.shapes, partial(own.to_pixels, crs=crs))

    pixels = shapely.get_coordinates(shapes)
    if not min(window_shape(clipped(window_around(pixels, 1), own.shape))):
        raise InputError(
            f"{source}: its layer {layer.name} does not lie on the template. Give vectors that were drawn on it: in "
            "its pixels if it is a picture, else with their CRS."
        )
    if not _keeps_lines(registration):
        shapes = _densified(shapes, own.shape)
    shapes = _mapped(shapes, lambda points: reproject(registration.to_ground(points), geometry.crs, crs) * flip)
    lost = _is_lost(shapes)
    shapes[lost] = None
    return replace(layer, shapes=shapes, crs=crs), int(lost.sum())


def _keeps_lines(registration: Registration) -> bool:
    model = registration.geometry.model
    is_flat = registration.field is None and not registration.geometry.needs_heights
    return is_flat and (model.reported_order or model.order) in (1, "projective")


def _densified(shapes: np.ndarray, template: tuple[int, int]) -> np.ndarray:
    """A shape that reaches far beyond the template gets longer segments, and one without a place none."""
    usable = ~_is_lost(shapes) & (shapely.length(shapes) > 0)
    steps = np.maximum(_SEGMENT, shapely.length(shapes[usable]) / (100 * max(template)))
    shapes = shapes.copy()
    shapes[usable] = shapely.segmentize(shapes[usable], steps)
    return shapes


def _is_lost(shapes: np.ndarray) -> np.ndarray:
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    return np.bincount(owners, points[:, 0] == _NOWHERE, len(shapes)) > 0


def _mapped(shapes: np.ndarray, mapping: PointMap) -> np.ndarray:
    """Heights are kept. A vertex without a position is marked, since NaN would not close a ring."""
    points = shapely.get_coordinates(shapes, include_z=True)
    placed = mapping(np.where(points[:, :2] == _NOWHERE, np.nan, points[:, :2]))
    points[:, :2] = np.where(np.isfinite(placed).all(axis=1, keepdims=True), placed, _NOWHERE)
    return shapely.set_coordinates(shapes.copy(), points)
