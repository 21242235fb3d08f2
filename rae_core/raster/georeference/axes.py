"""Evenly spaced coordinates along one axis of a grid, whether a netCDF file or a labelled array holds them."""

import math
from typing import NamedTuple

import numpy as np

from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.units import metres_in
from rae_core.raster.georeference.crs import is_geographic, unit_of

_UNEVEN = 0.1  # cells by which coordinates may depart from equal steps, beside their rounding
_NOTABLE = 0.05  # cells


class Axis(NamedTuple):
    """The `first` coordinate and the `step`. Rounding leaves the first uncertain by up to `error`."""

    first: float
    step: float
    error: float = 0.0

    @property
    def edge(self) -> float:
        """The outer one of the first cell, if the coordinates are centres."""
        return self.first - self.step / 2

    def scaled(self, factor: float) -> "Axis":
        return Axis(self.first * factor, self.step * factor, self.error * factor)

    def snapped(self, origin: float) -> "Axis":
        """With its edges on a lattice through `origin`, if that only restores lost digits."""
        edge = origin + round((self.edge - origin) / self.step) * self.step
        is_close = abs(edge - self.edge) <= self.error + 1e-6 * abs(self.step)
        return Axis(edge + self.step / 2, self.step) if is_close else self


def regular_axis(coordinates: np.ndarray, stated_step: float | None = None) -> Axis | None:
    """None unless the steps are equal. A `stated_step` is taken if the coordinates cannot tell it from their own.

    Single precision rounds a northing to half a metre. A line through all values recovers what no two of them hold.
    """
    values, index = coordinates.astype(float), np.arange(len(coordinates))
    if not np.isfinite(values).all():
        return None
    step = (values[-1] - values[0]) / index[-1] if index[-1] else stated_step or 0.0
    is_exact = np.abs(values - values[0] - step * index).max() <= 1e-6 * abs(step)
    was_single = not is_exact and np.array_equal(values, values.astype(np.float32))
    rounding = float(np.spacing(np.float32(np.abs(values).max()))) if was_single or coordinates.dtype == "f4" else 0.0
    if was_single:
        step = np.polyfit(index, values, 1)[0]
    if stated_step and abs(step - stated_step) * index[-1] <= rounding + 1e-6 * abs(step):
        step = stated_step
    starts = values - step * index
    if not step or np.ptp(starts) > _UNEVEN * abs(step) + 2 * rounding:
        return None
    if not was_single:
        return Axis(float(values[0]), float(step), rounding / 2)
    # Where the roundings vary they average out. What they all share stays unknown.
    error = max(rounding - np.ptp(starts), 0) / 2 + rounding / math.sqrt(len(values))
    return Axis(float(starts.mean()), float(step), float(error))


def unit_factor(unit: object, crs: str | None) -> float:
    """Units of the `crs` in one `unit` of a coordinate; 1 unless both are lengths."""
    metres = metres_in(unit) if isinstance(unit, str) else None
    if metres is None or crs is None or is_geographic(crs):
        return 1.0
    factor = metres / unit_of(crs)
    return 1.0 if math.isclose(factor, 1, rel_tol=1e-5) else factor  # "feet" may be either of the two


def axis_assumptions(axes: tuple[Axis, Axis], unit: object, factor: float) -> list[Assumption]:
    """That coordinates were converted from their `unit`, or are too coarse to place their pixels."""
    found = []
    if factor != 1:
        taken = f"its coordinates are converted from {unit} to the unit of its CRS"
        found.append(Assumption("georeferencing", taken, "their attribute says so", may_refuse=True))
    if (cells := max(axis.error / abs(axis.step) for axis in axes)) > _NOTABLE:
        taken = f"its place is known only to {cells:.2f} pixels"
        found.append(Assumption("georeferencing", taken, "its coordinates have single precision", doubtful=True))
    return found
