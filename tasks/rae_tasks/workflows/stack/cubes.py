"""The scenes of a stack that are Python objects: the dates of a cube, or a list of arrays, datasets or Items."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.raster.bands.dates import parse_date
from rae_core.raster.write.arrays import is_dataset
from rae_tasks.outputs.arrays.labels import import_xarray
from rae_tasks.outputs.held import Held, holding
from rae_tasks.outputs.stack.rates import Motion
from rae_tasks.outputs.stack.record import SceneRecord
from rae_tasks.outputs.stack.result import HeldStack, StackResult
from rae_tasks.planning.array_limits import save_array
from rae_tasks.planning.labelled import date_text, image_of, is_labelled, time_axis
from rae_tasks.planning.memory_inputs import SavedInputs, check_limits, chosen_variables, is_array, is_name, is_stac
from rae_tasks.planning.options import shown
from rae_tasks.workflows.stack.listing import check_count
from rae_tasks.workflows.unsaved import in_memory_images, without_folder

_PER_DATE = ("template_mask", "template_keep", "template_quality")  # options that may be cubes themselves


@dataclass(frozen=True)
class SavedScenes:
    """The `images`, `reference` and `options` of a stack's task. They may come from a `cube`.

    `names` are those of the scenes that were in memory, in the order given, by what `_numbered` calls them. `arrays`
    are those of a list, by the files that they were saved as.
    """

    images: list[Any]
    reference: Any
    options: dict[str, Any]
    cube: Any = None
    names: dict[str, str] = field(default_factory=dict)
    arrays: dict[str, Any] = field(default_factory=dict)


def save_scenes(images: Any, reference: Any, options: Mapping[str, Any], saved: SavedInputs) -> SavedScenes:
    if is_labelled(images) or (is_array(images) and images.dtype.kind not in "OU"):
        return _save_cube(_labelled(images), reference, dict(options), saved)
    if is_name(images) or is_stac(images) or is_dataset(images):
        listed = [images]
    elif isinstance(images, Iterable) and not isinstance(images, bytes | Mapping):
        listed = list(images)
    else:
        raise InputError(f"The images cannot be {shown(images)}. Give a list of them, a table, or a cube with dates.")
    return _save_list(listed, reference, options, saved)


def _save_list(listed: list[Any], reference: Any, options: Mapping[str, Any], saved: SavedInputs) -> SavedScenes:
    check_count(len(listed), "The images")
    scenes = dict(zip(_numbered([None] * len(listed)), listed, strict=True))
    check_limits(scenes | {"reference": reference})
    task_options = saved.options(options)
    files = {name: saved.raster(image, name, stem=saved.scene_stem("scene", name)) for name, image in scenes.items()}
    in_memory = in_memory_images(scenes, files, saved)
    arrays = {str(files[name]): image for name, image in in_memory.items()}
    names = {name: Path(files[name]).stem for name in in_memory if is_name(files[name])}
    if isinstance(reference, str) and reference in names:
        reference = files[reference]
    elif reference is not None:
        among_them = [files[name] for name, image in scenes.items() if image is reference]
        reference = among_them[0] if among_them else saved.raster(reference, "reference")
    return SavedScenes(list(files.values()), reference, task_options, names=names, arrays=arrays)


def _labelled(cube: Any) -> Any:
    if is_labelled(cube):
        return cube
    if cube.ndim not in (3, 4):
        raise InputError(
            f"The cube has the shape {cube.shape}. Give (times, rows, cols) or (times, bands, rows, cols)."
        )
    return import_xarray().DataArray(cube, dims=["time", *["band", "y", "x"][-(cube.ndim - 1) :]])


def _save_cube(cube: Any, reference: Any, options: dict[str, Any], saved: SavedInputs) -> SavedScenes:
    """A file for each date, which is computed and written before the next is touched, and a table of them."""
    time = time_axis(cube)
    check_count(cube.sizes[time], "The cube")
    dates = [date_text(each) for each in cube[time].values]
    numbered, repeats = _numbered(dates), Counter(dates)
    matched = chosen_variables(cube, "template", options)
    own = {name: options.pop(name) for name in _PER_DATE if _has_dates(options.get(name), name, cube, time)}
    chosen = _step_of(reference, cube[time], numbered, dates)
    check_limits({"cube": matched.isel({time: 0})} if dates else {})
    if chosen is None and reference is not None:
        reference = saved.raster(reference, "reference")
    options = saved.options(options)

    def save(array: Any, step: int, stem: str, label: str) -> str:
        image = image_of(array.isel({time: step}), "cube")
        return saved.file(f"{stem}.tif", label, partial(save_array, image=image, name="cube"))

    rows = []
    for step, (called, date) in enumerate(zip(numbered, dates, strict=True)):
        stem = called if date and repeats[date] == 1 else saved.scene_stem(_compact(date) if date else "scene", called)
        file = save(matched, step, stem, f"the scene {called}")
        reference = file if step == chosen else reference
        name = Path(file).stem
        row = {"name": name, "date": date if date and parse_date(date) else ""}  # another calendar may have 30 February
        row["file"] = Path(file).name
        for column, array in own.items():
            row[column] = Path(save(array, step, f"{name}_{column}", f"the {column} of {called}")).name
        rows.append(row)
    table = saved.file("scenes.csv", "the cube", partial(_write_table, rows=rows))
    names = {called: row["name"] for called, row in zip(numbered, rows, strict=True)}
    return SavedScenes([table], reference, options, cube, names)


def _compact(date: str) -> str:
    return re.sub("[-:]", "", date).removesuffix("T000000")


def _numbered(dates: list[str | None]) -> list[str]:
    """What one call and its messages name the scenes: by date and time, else by their place. Repeats are numbered."""
    names, counts = [], Counter[str]()
    for number, date in enumerate(dates):
        stem = _compact(date) if date else f"scene_{number:0{len(str(len(dates)))}}"
        counts[stem] += 1
        names.append(stem if counts[stem] == 1 else f"{stem}-{counts[stem]}")
    return names


def _has_dates(value: Any, name: str, cube: Any, time: Any) -> bool:
    if not (is_labelled(value) and time in value.dims):
        return False
    if not np.array_equal(value[time].values, cube[time].values):
        raise InputError(f"The {name} has other dates than the cube. Give it the same, or none.")
    return True


def _step_of(reference: Any, times: Any, names: list[str], dates: list[str | None]) -> int | None:
    """Which of the cube's scenes the reference is, by its number, name or date; None for any other image."""
    if isinstance(reference, int | np.integer) and not isinstance(reference, bool):
        if not -len(names) <= reference < len(names):
            raise InputError(f"The reference cannot be {reference}: the cube has {len(names)} dates, counted from 0.")
        return int(reference) % len(names)
    if is_labelled(reference) and not reference.dims and hasattr(reference, "values"):  # as cube.time[0] is
        reference = reference.values[()]
    if isinstance(reference, str):
        wanted = reference if reference in names or re.fullmatch(r"\d{4}-\d\d-\d\d[T:\d]*", reference) else None
    else:
        wanted = date_text(reference) or (reference.isoformat() if hasattr(reference, "year") else None)
    if wanted is None:
        return None
    found = [step for step, date in enumerate(dates) if names[step] == wanted or (date or "").startswith(wanted)]
    if len(found) != 1:
        raise InputError(
            f"The cube has {len(found)} scenes at {wanted}. Give the reference's number along {times.name}."
        )
    return found[0]


def _write_table(path: Path, rows: list[dict[str, str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]) if rows else ["file"])
        writer.writeheader()
        writer.writerows(rows)


def held_stack(stack: StackResult, scenes: SavedScenes, saved: SavedInputs, keeps_folder: bool) -> StackResult:
    """The stack with what it needs in memory: its cube, and without a folder the results of its scenes."""
    if keeps_folder and scenes.cube is None:
        return HeldStack.of(stack, results={}, aliases=scenes.names) if scenes.names else stack
    resampling = scenes.options.get("resampling") or "auto"
    names = [] if scenes.cube is None else list(scenes.names.values())
    steps = {name: step for step, name in enumerate(names)}

    def held(record: SceneRecord) -> Held:
        if record.name in steps:
            image = scenes.cube.isel({time_axis(scenes.cube): steps[record.name]})
        else:
            image = scenes.arrays.get(record.path)
        return Held({} if image is None else {"template": image}, resampling=resampling)

    def reworded(record: SceneRecord) -> SceneRecord:
        return replace(record, path=saved.reworded(record.path), reason=record.reason and saved.reworded(record.reason))

    results = {}
    for record in (each for each in stack.scenes if each.digest):
        result = stack.result(record.name)
        results[record.name] = (
            holding(result, held(record)) if keeps_folder else without_folder(result, held(record), saved)
        )
    motion = None
    if not keeps_folder:
        motion = Motion.of(stack)
        reference = stack.reference and reworded(stack.reference)
        stack = replace(stack, scenes=list(map(reworded, stack.scenes)), reference=reference, folder="", files={})
    return HeldStack.of(stack, results=results, cube=scenes.cube, names=names, aliases=scenes.names, motion=motion)
