"""The scenes of a stack, from files, a table, cubes or STAC, and the options of each."""

import difflib
import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from rae_core.errors import InputError
from rae_core.raster.dates import parse_date
from rae_core.stac.listing import expand_items, is_stac, scene_name
from rae_core.util.names import location, real, stem
from rae_core.util.objects import Location
from rae_core.util.text import Row, read_table
from rae_tasks.outputs.stack.record import EDGES, FILES, SLICES
from rae_tasks.planning.options import OPTIONS, absolute, canonical, read_settings
from rae_tasks.workflows.batch import folder_names
from rae_tasks.workflows.stack.slices import SliceCube

_TABLES = (".csv", ".tsv", ".txt")
_IMAGE_COLUMNS = ("template", "image", "file", "path")
_ONE_PAIR = "it describes one pair. Correct that scene with `rae register` first, and stack its result"
_REFUSED = {
    "points": _ONE_PAIR,
    "initial_shift": _ONE_PAIR,
    "dem": "a scene's model has no relief. Remove it with `rae register --dem` first, and stack the results",
    "grid=template": "its scenes share one grid. `rae apply` on a scene's folder keeps that scene's resolution",
    "order=auto": "its edges must have one order. Give a number",
    "vertical=surface": (
        "it adjusts offsets and planes. Remove a dome or a scale with `rae register --vertical surface` first, and "
        "stack the results"
    ),
    "model=field": (
        "it adjusts polynomials. Stack first, then give `rae register --model field` the scenes that need it"
    ),
}
_WHOLE_STACK = (
    "order",
    "vertical",
    "model",
    "resampling",
    "no_export",
    "cache",
    "settings",
    "max_sigma",
    "area_sigma",
    "stable",
)


@dataclass(frozen=True)
class Listed:
    """A scene as it was asked for, or the `problem` with that. Its `options` are named as a template's."""

    name: str
    paths: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)
    date: datetime | None = None
    problem: InputError | None = None
    cube: SliceCube | None = None


def stack_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set, with those of a settings file. Raises `InputError` for one that a stack cannot take."""
    options = {name: value for name, value in given.items() if value is not None and value is not False}
    if "settings" in options:
        options = read_settings(location(options.pop("settings"))) | options
    for name, value in options.items():
        if reason := _REFUSED.get(name) or _REFUSED.get(f"{name}={value}"):
            raise InputError(
                f"A stack cannot take {OPTIONS[name].flag}{f' {value}' * (name not in _REFUSED)}: {reason}."
            )
    return options


def list_scenes(
    images: Sequence[Sequence[str]], reference: Sequence[str] | None, options: Mapping[str, Any], out: Location
) -> tuple[list[Listed], Listed | None]:
    """The scenes, and the reference, which is one of them or has a name of its own. Each image is its tiles."""
    scenes: list[Listed] = []
    shared = {name: value for name, value in options.items() if OPTIONS[name].group != "reference"}
    own = {name.replace("reference", "template", 1): options[name] for name in options.keys() - shared.keys()}
    for paths in dict.fromkeys(map(tuple, images)):
        if Path(paths[0]).suffix.lower() in _TABLES and "_mtl" not in Path(paths[0]).name.lower():
            rows, named = _from_table(location(paths[0]), shared, out)
            scenes, reference = scenes + rows, reference or named
        else:
            scenes += _from_files(paths, shared)
    scenes = [step for scene in scenes for step in _time_steps(scene, out)]
    if reference is None:
        if own:
            raise InputError(
                f"{OPTIONS[next(iter(options.keys() - shared.keys()))].flag} needs a --reference. For every scene, "
                "use its --template- twin."
            )
        return _named(scenes), None

    pair = {name: value for name, value in shared.items() if OPTIONS[name].group != "template"}
    *scenes, apart = _named([*scenes, Listed(scene_name(reference[0]), tuple(reference), pair | own)])
    for number, scene in enumerate(scenes):
        by_name = Path(reference[0]).name == scene.name and not Path(reference[0]).exists()
        same_part = all(
            own.get(key) in (None, scene.options.get(key))
            for key in ("template_subdataset", "template_band", "template_asset")
        )
        if by_name or (same_part and list(map(real, scene.paths)) == list(map(real, reference))):
            scenes[number] = replace(scene, options=scene.options | own)
            return scenes, scenes[number]
    return scenes, apart


def _from_files(paths: tuple[str, ...], options: dict[str, Any]) -> list[Listed]:
    """One scene of these tiles, or a scene for each Item of a STAC collection."""
    if len(paths) > 1:
        return [Listed(scene_name(paths[0]), paths, options)]
    try:
        return [Listed(name, (path,), options) for name, path in expand_items(paths[0])]
    except InputError as error:
        return [Listed(stem(paths[0]), paths, options, problem=error)]


def _named(scenes: list[Listed]) -> list[Listed]:
    names = folder_names([scene.name for scene in scenes], {EDGES, SLICES, *FILES})
    return [replace(scene, name=name) for scene, name in zip(scenes, names, strict=True)]


def _time_steps(scene: Listed, out: Location) -> list[Listed]:
    """A cube's steps, unless one band of it is named; any other scene as it is."""
    if scene.problem or len(scene.paths) > 1 or "template_band" in scene.options:
        return [scene]
    variable = scene.options.get("template_subdataset") or ""
    task = SliceCube(cube=scene.paths[0], variable=variable, out=out / SLICES / folder_names([scene.name])[0])
    try:
        cube = None if is_stac(scene.paths[0]) else task.read()
    except InputError as error:
        return [replace(scene, problem=error)]
    if cube is None:
        return [scene]
    options = {name: value for name, value in scene.options.items() if name != "template_subdataset"}
    options |= {"template_band": cube.chosen} if cube.chosen else {}
    return [
        Listed(path.stem, (str(path),), options, date, cube=task)
        for path, date in zip(task.paths(cube), cube.dates, strict=True)
    ]


def _from_table(path: Location, shared: dict[str, Any], out: Location) -> tuple[list[Listed], list[str] | None]:
    """The scenes, and the reference if a column names one. Paths are relative to the table; cells beat `shared`."""
    if path.resolve() in {(out / name).resolve() for name in FILES}:
        raise InputError(f"{path}: an output would replace this table. Choose another --out.")
    column, rows = _rows(path)
    known = {column, "name", "date", "reference"}
    columns = {
        name: name if name in OPTIONS else f"template_{name}" for row in rows for name in row.cells.keys() - known
    }
    for name, option in sorted(columns.items()):
        if option in _WHOLE_STACK or (option in OPTIONS and OPTIONS[option].group == "reference"):
            raise InputError(
                f"{path}: {name} holds for the whole stack. Remove that column, and give {OPTIONS[option].flag}."
            )
        if option not in OPTIONS and (close := difflib.get_close_matches(name, OPTIONS, 1, cutoff=0.8)):
            raise InputError(f"{path}: there is no option {name}. Rename that column, to {close[0]} if you meant it.")
    if ignored := sorted(name for name, option in columns.items() if option not in OPTIONS):
        notice(f"ignoring columns that are not options: {', '.join(ignored)}")
    references = {absolute(row.cells["reference"], path.parent) for row in rows if "reference" in row.cells}
    if len(references) > 1:
        raise InputError(f"{path}: it names {len(references)} references, and a stack has one. Remove that column.")

    scenes = []
    for row in rows:
        image = absolute(row.cells[column], path.parent) if column in row.cells else ""
        scene = Listed(row.cells.get("name") or scene_name(image), (image,))
        try:
            if row.overflows or not image:
                raise InputError(
                    "it has more cells than the header. Quote any cell that holds the delimiter."
                    if image
                    else "it names no image. Fill that in."
                )
            cells = {columns[name]: cell for name, cell in row.cells.items() if columns.get(name) in OPTIONS}
            own = stack_options({name: canonical(name, row.numeric(cell), path.parent) for name, cell in cells.items()})
            date = parse_date(row.cells["date"]) if "date" in row.cells else None
            if "date" in row.cells and date is None:
                raise InputError(f"its date is {row.cells['date']!r}. Write the year first, as in 2024-02-01.")
            scenes.append(replace(scene, options=shared | own, date=date))
        except InputError as error:
            scenes.append(replace(scene, problem=InputError(f"{path}, line {row.line}: {error}")))
    return scenes, list(references) or None


def _rows(path: Location) -> tuple[str, list[Row]]:
    """The name of the column of images, and the rows."""
    errors = []
    for column in _IMAGE_COLUMNS:
        try:
            return column, read_table(path, {column})
        except InputError as error:
            errors.append(error)
    raise next((error for error in errors if "no line names" not in str(error)), errors[0])


@functools.cache
def notice(text: str) -> None:
    """Once, though a stack is planned again whenever its task restarts."""
    logging.getLogger("rae").warning("rae: %s", text)
