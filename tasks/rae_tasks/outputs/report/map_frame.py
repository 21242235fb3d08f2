"""What makes a picture a map: coordinates along its edges, a scale bar, and north."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from rae_core.geometry.grid import Window, window_origin, window_shape
from rae_core.raster.georeference.crs import body_of, declared, is_geographic, reproject, unit_of
from rae_core.raster.grids.grid_mapping import WorkingGridMapping

_TICKS = 4  # intervals along the longer edge, at most
_INSET = 0.07  # of an edge: the long label of a coordinate would jut out beyond its end


@dataclass(frozen=True)
class FrameEdge:
    """Each of the `ticks` is a share of the edge's length, from the left or from the top, with its label."""

    title: str
    ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class MapFrame:
    """The scale bar spans `bar` of the width. `north` is in degrees clockwise from the top, if there is a north."""

    bottom: FrameEdge
    left: FrameEdge
    bar: float
    bar_label: str
    north: float | None


def map_frame(frame: WorkingGridMapping, crs: str | None, window: Window) -> MapFrame:
    """For a window of a working grid, with coordinates in `crs`; without one, in the file's pixels."""
    rows, cols = window_shape(window)
    corner = np.array(window_origin(window), float)
    shares = np.linspace(0, 1, 33)

    def edge(start: tuple[int, int], step: tuple[int, int]) -> FrameEdge:
        points = corner + start + np.outer(shares, step)
        if crs:
            places = reproject(frame.grid.to_ground(points), frame.grid.crs, crs)
        else:
            places = frame.to_file_at(points, frame.datum)
        return _edge(shares, places, crs, max(round(_TICKS * max(step) / max(rows, cols)), 1))

    metres = frame.metres() if declared(crs) else None
    width = cols * (metres or frame.file_pixels())
    length = _round_length(width / 3.5)
    label = f"{length / 1000:g} km" if metres and length >= 1000 else f"{length:g} {'m' if metres else 'px'}"
    north = frame.north() if body_of(crs) else None
    return MapFrame(edge((0, rows), (cols, 0)), edge((0, 0), (0, rows)), length / width, label, north)


def _edge(shares: np.ndarray, places: np.ndarray, crs: str | None, intervals: int) -> FrameEdge:
    """An edge shows the coordinate that changes most along it, since a grid may be turned."""
    geographic = is_geographic(crs)
    if geographic:
        places = np.unwrap(places, period=360, axis=0)
    if not np.isfinite(places).all():
        return FrameEdge("", [])
    weights = [math.cos(math.radians(places[0, 1])), 1.0] if geographic else [1.0, 1.0]
    axis = int(np.argmax(np.ptp(places, axis=0) * weights))
    order = np.argsort(places[:, axis])
    values = places[order, axis]
    ticks = np.asarray(MaxNLocator(intervals + 1, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(*values[[0, -1]]))
    decimals = max(-math.floor(math.log10(ticks[1] - ticks[0]) + 1e-6), 0)
    inset = _INSET * (values[-1] - values[0]) if crs else 0
    ticks = ticks[(ticks >= values[0] + inset) & (ticks <= values[-1] - inset)]
    if crs and len(ticks) > _TICKS:  # so many long labels would touch on a small map
        ticks = ticks[::2]
    labels = [_degrees(tick, axis, decimals) if geographic else f"{tick:,.{decimals}f}" for tick in ticks]
    return FrameEdge(
        _title(crs, axis), list(zip(np.interp(ticks, values, shares[order]).tolist(), labels, strict=True))
    )


def _degrees(value: float, axis: int, decimals: int) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):.{decimals}f}°{('EW', 'NS')[axis][int(value < 0)]}"


def _title(crs: str | None, axis: int) -> str:
    if crs is None:
        return ("column", "row")[axis]
    if is_geographic(crs):
        return ("longitude", "latitude")[axis]
    if not body_of(crs):
        return "xy"[axis]
    title = ("easting", "northing")[axis]
    if unit_of(crs) == 1:
        title += ", m"
    return f"{title} ({crs})" if crs.startswith("EPSG:") and axis == 0 else title


def _round_length(most: float) -> float:
    """The largest length of 1, 2 or 5 times a power of ten, up to `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(step * power for step in (1, 2, 5) if step == 1 or step * power <= most)
