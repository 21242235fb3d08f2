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
from rae_core.raster.bands.dates import parse_date
from rae_core.raster.read.source import read_header
from rae_core.raster.stores.names import location, real, stem
from rae_core.raster.stores.objects import Location
from rae_core.raster.stores.text import Row, read_table
from rae_core.raster.write.cubes import Cube, read_cube
from rae_core.settings import AcceptanceSettings
from rae_core.stac.listing import expand_items, is_stac, scene_name
from rae_tasks.outputs.stack.record import ALIGNED, FILES, SLICES
from rae_tasks.planning.options import OPTIONS, absolute, canonical, read_settings
from rae_tasks.stages.survey import band_dates
from rae_tasks.storage.serialization import digest
from rae_tasks.workflows.batch import check_rows
from rae_tasks.workflows.request import is_gone
from rae_tasks.workflows.stack.slices import SliceCube, slices_folders

MOST_SCENES = 10_000
_PARTS = ("template_subdataset", "template_asset", "template_band")
_TABLES = (".csv", ".tsv", ".txt")
_IMAGE_COLUMNS = ("template", "image", "file", "path")
_ONE_PAIR = "it describes one pair. Correct that scene with `rae register` first, and stack its result"
_REFUSED = {
    "points": _ONE_PAIR,
    "matches": _ONE_PAIR,
    "initial_shift": _ONE_PAIR,
    "dem": "a scene's model has no relief. Remove it with `rae register --dem` first, and stack the results",
    "grid=template": "its scenes share one grid. `rae apply` on a scene's folder keeps that scene's resolution",
    "order=auto": "its edges must have one order. Give a number",
    "vertical=surface": (
        "it adjusts offsets and planes. Remove a dome or a scale with `rae register --vertical surface` first, and "
        "stack the results"
    ),
}
_WHOLE_STACK = (
    "order",
    "vertical",
    "model",
    "grid",
    "axes",
    "resampling",
    "no_export",
    "cache",
    "settings",
    *AcceptanceSettings.__struct_fields__,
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
    wish: str = ""  # the name that it was listed under, while `name` becomes that of its folder

    def __post_init__(self) -> None:
        object.__setattr__(self, "wish", self.wish or self.name)

    @property
    def part(self) -> str:
        """Which part of its file it is, if an option says."""
        return "_".join(str(self.options[key]) for key in _PARTS if key in self.options)

    @property
    def options_digest(self) -> str:
        return digest(sorted(item for item in self.options.items() if item[0] not in ("cache", "no_export")))[:8]

    def refers_to(self, name: str | None) -> bool:
        """Whether it is no file, but the name of a scene."""
        return Path(self.paths[0]).name == name and is_gone(self.paths[0])


def check_count(count: int, where: str) -> None:
    """Raises `InputError` past the limit."""
    if count > MOST_SCENES:
        raise InputError(
            f"{where}: that makes {count:,} scenes, and the limit for a stack is {MOST_SCENES:,}. Split them by place "
            "or by years, and give every part the same --reference."
        )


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
    images: Sequence[Sequence[str]],
    reference: Sequence[str] | None,
    options: Mapping[str, Any],
    out: Location,
    bands: bool = False,
) -> tuple[list[Listed], Listed | None]:
    """The scenes, and the reference, which may be one of them. Each image is a list of its tiles."""
    scenes: list[Listed] = []
    shared = {name: value for name, value in options.items() if OPTIONS[name].group != "reference"}
    own = {name.replace("reference", "template", 1): options[name] for name in options.keys() - shared.keys()}
    check_count(len(images), str(out))
    for paths in dict.fromkeys(map(tuple, images)):
        if Path(paths[0]).suffix.lower() in _TABLES and "_mtl" not in Path(paths[0]).name.lower():
            rows, named = _from_table(location(paths[0]), shared, out)
            scenes, reference = scenes + rows, reference or named
        else:
            scenes += _from_files(paths, shared)
        check_count(len(scenes), paths[0])
    if bands:
        scenes = _bands_of(scenes, out)
        reference = reference or (scenes[0].paths if "template_band" in own else None)
    else:
        scenes = _with_time_steps(scenes, out)
    check_count(len(scenes), str(out))
    if reference is None:
        if own:
            raise InputError(
                f"{OPTIONS[next(iter(options.keys() - shared.keys()))].flag} needs a --reference. For every scene, "
                "use its --template- twin."
            )
        return scenes, None

    pair = {name: value for name, value in shared.items() if OPTIONS[name].group != "template"}
    apart = Listed(scene_name(reference[0]), tuple(reference), pair | own)
    files = list(map(real, reference))
    for number, scene in enumerate(scenes):
        same_part = all(own.get(key) in (None, scene.options.get(key)) for key in _PARTS)
        if apart.refers_to(scene.name) or (same_part and list(map(real, scene.paths)) == files):
            scenes[number] = replace(scene, options=scene.options | own)
            return scenes, scenes[number]
    return scenes, apart


def _bands_of(scenes: list[Listed], out: Location) -> list[Listed]:
    """A scene for each band of the one file, dated by the band's name if that is a date."""
    if len(scenes) != 1:
        raise InputError(f"--bands aligns the bands of one file, and {len(scenes)} were given. Give one at a time.")
    (whole,) = scenes
    if whole.problem:
        raise whole.problem
    if "template_band" in whole.options:
        raise InputError("--bands aligns every band. Drop --template-band; --reference-band names one to align to.")
    if real(whole.paths[0]) == real(out / ALIGNED):
        raise InputError(f"{whole.paths[0]}: this input would be replaced by an output. Choose another --out.")
    source = read_header(
        list(whole.paths), subdataset=whole.options.get("template_subdataset"), subdataset_flag="--template-subdataset"
    ).source
    dates = band_dates(source)
    if len(dates) < 2:
        raise InputError(f"{source.name}: it has one band, so --bands has nothing to align. Drop --bands.")
    return [
        Listed(f"band_{number}", whole.paths, whole.options | {"template_band": number}, date)
        for number, date in enumerate(dates, 1)
    ]


def _from_files(paths: tuple[str, ...], options: dict[str, Any]) -> list[Listed]:
    """One scene of these tiles, or a scene for each Item of a STAC collection."""
    if len(paths) > 1:
        return [Listed(scene_name(paths[0]), paths, options)]
    try:
        return [Listed(name, (path,), options) for name, path in expand_items(paths[0])]
    except InputError as error:
        return [Listed(stem(paths[0]), paths, options, problem=error)]


def _with_time_steps(scenes: list[Listed], out: Location) -> list[Listed]:
    """With its steps in the place of each cube."""
    read = [_as_cube(scene) for scene in scenes]
    folders = slices_folders(out / SLICES, {scene.paths[0]: (scene.name, cube) for scene, cube in read if cube})
    return [
        step
        for scene, cube in read
        for step in (_time_steps(scene, cube, folders[scene.paths[0]]) if cube else [scene])
    ]


def _as_cube(scene: Listed) -> tuple[Listed, Cube | None]:
    """The scene, with any problem that reading it shows. It is no cube if one band of it is named."""
    if scene.problem or len(scene.paths) > 1 or "template_band" in scene.options:
        return scene, None
    try:
        variable = scene.options.get("template_subdataset")
        return scene, None if is_stac(scene.paths[0]) else read_cube(scene.paths[0], variable)
    except InputError as error:
        return replace(scene, problem=error), None


def _time_steps(scene: Listed, cube: Cube, folder: Location) -> list[Listed]:
    task = SliceCube(cube=scene.paths[0], variable=scene.options.get("template_subdataset") or "", out=folder)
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
    check_rows(path, MOST_SCENES, "a stack")
    column, rows = _rows(path)
    check_count(len(rows), str(path))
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
