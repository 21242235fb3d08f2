"""The cheap zone that the vote tries first, and the limits to which the search may widen."""

import math
from dataclasses import replace
from typing import Any, get_args

from rae_core.errors import InputError
from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, Limit, SearchLimits
from rae_core.raster.georeference.crs import declared
from rae_core.raster.grids.working_grids import pixel_sizes
from rae_core.raster.read.source import Source
from rae_tasks.planning.options import Options

USUAL_SHIFT, WIDEST_SHIFT = 100.0, 1000.0  # pixels of the coarser image


def plan_limits(
    options: Options, sources: tuple[Source, Source], sigmas: list[float | None]
) -> tuple[SearchLimits, SearchLimits]:
    """The near limits and the far ones, with shifts in metres. `sigmas` are the sensors' geoposition errors.

    Only the limits that nobody stated widen: the shift of georeferenced images, and all three for pictures.
    """
    coarse, pixels = options.method.coarse, pixel_sizes(*sources)
    shift = _stated_shift(options.pair.max_shift, sources, sigmas, pixels)
    stated = tuple(name for name in get_args(Limit) if f"max_{name}" in options.given or (name == "shift" and shift))
    near = SearchLimits(shift or USUAL_SHIFT * max(pixels), coarse.max_rotation, coarse.max_scale, stated)
    if coarse.start == "georeferencing":
        return near, near
    extents = [pixel * max(source.shape) for pixel, source in zip(pixels, sources, strict=True)]
    widest = {"shift": max(min(WIDEST_SHIFT * max(pixels), max(extents) / 2), near.shift)}
    if sources[1].georeference.method == "none":
        widest = {"shift": 2 * sum(extents), "rotation": ANY_ROTATION, "scale": ANY_SCALE}
    unstated: dict[str, Any] = {name: limit for name, limit in widest.items() if name not in stated}
    return near, replace(near, **unstated)


def _stated_shift(
    asked: float | str | None, sources: tuple[Source, Source], sigmas: list[float | None], pixels: tuple[float, float]
) -> float | None:
    """In metres. From the sensors it is d_max0 = 3·√(σ_R² + σ_T²) (paper, section 3.2)."""
    if isinstance(asked, str):
        if declared(sources[0].crs) is None:
            raise InputError(f"{sources[0].name}: it has no CRS, so give --max-shift in pixels.")
        return float(asked.removesuffix("m"))
    if asked:
        return asked * pixels[0]
    known = [sigma for sigma in sigmas if sigma is not None]
    if len(known) == 2 and sources[1].georeference.method not in ("points", "none"):
        return max(3 * math.hypot(*known), 3 * max(pixels))
    return None
