"""The georeferencing of a window of a raster."""

from typing import Any

from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

from rae_core.geometry.grid import Window, window_origin, window_shape


def cropped(placement: dict[str, Any], window: Window) -> dict[str, Any]:
    """The size and georeferencing of a new file, as rasterio takes them, for a `window` of those given."""
    (left, top), (height, width) = window_origin(window), window_shape(window)
    part = placement | {"height": height, "width": width}
    if "transform" in placement:
        part["transform"] = placement["transform"] * Affine.translation(left, top)
    if "gcps" in placement:
        part["gcps"] = [GroundControlPoint(p.row - top, p.col - left, p.x, p.y, p.z, p.id) for p in placement["gcps"]]
    if "rpcs" in placement:
        rpc = placement["rpcs"]
        part["rpcs"] = RPC(**rpc.to_dict() | {"line_off": rpc.line_off - top, "samp_off": rpc.samp_off - left})
    return part
