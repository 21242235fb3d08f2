"""A stack's displacement by date and its velocity, as arrays."""

import importlib.util
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import whole
from rae_core.products.motion_axes import axis_names
from rae_tasks.outputs.arrays.labels import GridLabels
from rae_tasks.outputs.held import registration_of
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stack.cube import along_time, dates_of, lazy_stack
from rae_tasks.outputs.stack.rates import Motion, velocity_array
from rae_tasks.outputs.stack.record import StackRecord

_BANDS = 4


def displacement(stack: StackRecord, xarray: bool | None) -> Any:
    first = _with_field(stack)
    scenes = [(scene, stack.result(scene.name) if scene.digest else None) for scene in stack.scenes]
    shape = (_BANDS, *registration_of(first).geometry.reference.georeference.shape)

    def read(name: str | None) -> np.ndarray:
        return stack.result(name).displacement(xarray=False) if name else np.full(shape, np.nan, np.float32)

    names = [scene.name if result and result.has_field else None for scene, result in scenes]
    if not _wants_labels(xarray):
        return np.array([read(name) for name in names])
    coords = {"time": dates_of(stack.scenes)} | along_time("time", scenes)
    return _labelled(first, lazy_stack(read, names, shape), "displacement", "measured", "", coords)


def velocity(stack: StackRecord, motion: Motion | None, xarray: bool | None) -> Any:
    first = _with_field(stack)
    if motion is None:
        raise InputError("A velocity needs registered scenes of two dates. Give a table or a cube with their dates.")
    values = velocity_array(motion, whole(registration_of(first).geometry.reference.georeference.shape))
    return _labelled(first, values, "velocity", "dates", "/year", {}) if _wants_labels(xarray) else values


def _with_field(stack: StackRecord) -> Result:
    results = (stack.result(scene.name) for scene in stack.scenes if scene.status == "registered")
    first = next(results, None)
    if first is None or not first.has_field:
        raise InputError('No scene of this stack has a field, so it measures no motion. Stack with model="field".')
    return first


def _wants_labels(xarray: bool | None) -> bool:
    return importlib.util.find_spec("xarray") is not None if xarray is None else xarray


def _labelled(first: Result, values: Any, name: str, last_band: str, per: str, coords: dict[str, Any]) -> Any:
    geometry = registration_of(first).geometry
    axes, unit = axis_names(geometry, first.axes), "m" if geometry.reference.metres() else "reference pixels"
    labels = GridLabels.of_georeference(geometry.reference.georeference, geometry.crs)
    leading = ["time", "band"] if coords else ["band"]
    return labels.label(values, leading, coords | {"band": [*axes, "sigma", last_band]}, name, {"units": unit + per})
