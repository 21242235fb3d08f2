"""A stack as a cube of xarray, with each scene's shift, sigma and status along time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rae_core.errors import InputError, RefusedError
from rae_core.products.warping import Corrector
from rae_core.raster.write.arrays import ArrayImage
from rae_tasks.outputs.arrays.labels import GridLabels, import_xarray
from rae_tasks.outputs.arrays.warp import corrector_for, warp_labelled, warp_recorded
from rae_tasks.outputs.result import Result, registration_of
from rae_tasks.outputs.stack.record import SceneRecord, StackRecord
from rae_tasks.planning.labelled import is_labelled, time_axis
from rae_tasks.planning.options import shown

SceneAndResult = tuple[SceneRecord, Result | None]  # a scene that could not be read has no result


def to_xarray(stack: StackRecord, cube: Any, own: Any, own_names: list[str]) -> Any:
    """`cube` has the dates of the stack; without one, it is the stack's `own` or its scenes' matched bands."""
    import_xarray()
    if own is None and cube is None:
        return _of_scenes(_scenes(stack, [scene.name for scene in stack.scenes]))
    given: Any = own if cube is None else cube
    if not is_labelled(given):
        raise InputError(f"The cube cannot be {shown(given)}. Give a DataArray or a Dataset with a time axis.")
    time = time_axis(given)
    scenes = _scenes(stack, _names_along(stack, given[time], own, own_names))
    is_what_was_matched = cube is None and not hasattr(given, "data_vars")

    def correctors(first: ArrayImage, dates: int) -> list[Corrector | None]:
        found: list[Corrector | None] = []
        heights = True if is_what_was_matched else None
        for _, result in scenes:
            corrector = corrector_for(result, first, None, heights) if result and result.registered else None
            if corrector:  # the first scene's judgement holds for all, and the cube keeps its own grid
                heights = corrector.heights is not None if result and result.vertical else heights
                corrector = replace(corrector, grid=corrector.raster.georeference)
            found.append(corrector)
        return found

    return warp_labelled(given, correctors).assign_coords(along_time(time, scenes))


def _names_along(stack: StackRecord, times: Any, own: Any, own_names: list[str]) -> list[str]:
    """The scene of each of a cube's dates."""
    if own is not None:
        names, known = own_names, own[time_axis(own)].values
    else:
        names, known = [scene.name for scene in stack.scenes], dates_of(stack.scenes)
        if times.dtype.kind == "M":
            times = times.astype("datetime64[ns]").dt.floor("s")
    if np.array_equal(times.values, known):
        return names
    matches = [np.flatnonzero(known == time) for time in times.values]
    for time, found in zip(times.values, matches, strict=True):
        if len(found) != 1:
            raise InputError(f"The stack has {len(found)} scenes at {time}. Give a cube with the dates of the stack.")
    return [names[found[0]] for found in matches]


def dates_of(records: Sequence[SceneRecord]) -> np.ndarray:
    return np.array([record.date or "NaT" for record in records], "datetime64[ns]")


def _scenes(stack: StackRecord, names: Sequence[str]) -> list[SceneAndResult]:
    records = {record.name: record for record in stack.scenes}
    return [(records[name], stack.result(name) if records[name].digest else None) for name in names]


def along_time(time: Any, scenes: Sequence[SceneAndResult]) -> dict[str, Any]:
    """The coordinates that describe each scene. Figures are NaN where it is not registered."""
    rows = [_figures(result) for _, result in scenes]
    columns: dict[str, Any] = {
        "scene": (time, [record.name for record, _ in scenes]),
        "status": (time, [record.status for record, _ in scenes]),
        "reason": (time, [record.reason or "" for record, _ in scenes]),
    }
    units = dict.fromkeys(("shift", "shift_col", "shift_row", "sigma"), "pixel")
    units |= {name: "m" for row in rows for name in row if name not in units}
    for name, unit in units.items():
        columns[name] = (time, np.array([row.get(name, np.nan) for row in rows]), {"units": unit})
    return columns


def _figures(result: Result | None) -> dict[str, float]:
    if result is None or result.shift is None or result.sigma is None:
        return {}
    col, row = result.shift.pixels
    figures = {"shift": math.hypot(col, row), "shift_col": col, "shift_row": row, "sigma": result.sigma.mean}
    if result.shift.metres:
        figures["shift_east"], figures["shift_north"] = result.shift.metres
    if result.vertical:
        figures["height_offset"] = result.vertical.offset
    return figures


def _of_scenes(scenes: Sequence[SceneAndResult]) -> Any:
    """(time, y, x) on the stack's grid, from each scene's best band. It is lazy if dask is installed."""
    results = [result if result and result.registered else None for _, result in scenes]
    first = next(filter(None, results), None)
    if first is None:
        raise RefusedError("No scene of this stack is registered, so it has no grid. See the reasons of its scenes.")
    geometry = registration_of(first).geometry
    shape = geometry.reference.georeference.shape
    values = lazy_stack(partial(_best_band, shape=shape), results, shape)
    coords = {"time": dates_of([record for record, _ in scenes])} | along_time("time", scenes)
    labels = GridLabels.of_georeference(geometry.reference.georeference, geometry.crs)
    return labels.label(values, ["time"], coords, None, {})


def lazy_stack(read: Callable[[Any], np.ndarray], items: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """(items, *shape) from the float32 array that is `read` for each item. It is lazy if dask is installed."""
    try:
        import dask.array
    except ImportError:
        return np.array([read(item) for item in items])
    return dask.array.stack(
        [dask.array.from_delayed(dask.delayed(partial(read, item))(), shape, np.float32) for item in items]
    )


def _best_band(result: Result | None, shape: tuple[int, int]) -> np.ndarray:
    if result is None:
        return np.full(shape, np.nan, np.float32)
    band = warp_recorded(result, None, None).reshape(-1, *shape)[result.inputs["template"].band - 1]
    return (np.abs(band) if band.dtype.kind == "c" else band).astype(np.float32)
