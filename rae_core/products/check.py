"""A registration against check points that had no part in it."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import inside
from rae_core.products.measures import CIRCLE_95, stated_position
from rae_core.products.misplacement import Misplacement, Offsets, Statistics
from rae_core.products.registration import Registration
from rae_core.raster.stores.objects import Location
from rae_core.raster.stores.text import Row, read_table

_IN_TEMPLATE, _IN_REFERENCE, _ON_GROUND = ("tmpl_col", "tmpl_row"), ("ref_col", "ref_row"), ("ref_x", "ref_y")
_NAME_COLUMNS = ("name", "id", "point", "label")
_SUMMARY = re.compile(r"(total|sum|mean|average|median):?", re.IGNORECASE)
_GROUPED = re.compile(
    r"(?P<whole>[-+]?\d{1,3}(?P<mark>[,.'’\s])\d{3}(?:(?P=mark)\d{3})*)(?:(?!(?P=mark))[.,](?P<decimals>\d+))?"
)


@dataclass(frozen=True)
class CheckPoints:
    """Features at `template` pixels (n, 2), and at `reference` pixels (n, 2), or `on_ground` at (x, y) of its CRS.

    `source` is what messages call the table.
    """

    source: str
    names: list[str]
    template: np.ndarray
    reference: np.ndarray
    on_ground: bool = False


@dataclass(frozen=True)
class CheckedPoint:
    """The `offset` (col, row) by which the result misses a point, its length `error`, and the `sigma` there.

    All three are in reference pixels. `template` is the point's (col, row) in that image.
    """

    name: str
    template: tuple[float, float]
    offset: tuple[float, float]
    error: float
    sigma: float


@dataclass(frozen=True, kw_only=True)
class Check:
    """The errors at check points; docs/reading-results.md describes each field. `points` come worst first."""

    format_version: int = 1
    before: Statistics
    after: Statistics
    before_metres: Statistics | None
    after_metres: Statistics | None
    share_in_circle: float
    error_per_sigma: float
    points_sigma: float
    points: list[CheckedPoint]
    left_out: list[str]


def read_check_points(path: Location) -> CheckPoints:
    rows = read_table(path, set(_IN_TEMPLATE))
    if not rows:
        raise InputError(f"{path}: it has no points below its header. Add a line for each.")
    wanted = _wanted_columns({name for row in rows for name in row.cells}, str(path))
    rows = [row for row in rows if _is_a_point(row, wanted)]
    table = np.reshape([[_number(path, row, column) for column in wanted] for row in rows], (-1, 4))
    return CheckPoints(str(path), [_name(row) for row in rows], table[:, :2], table[:, 2:], wanted[2:] == _ON_GROUND)


def check_points_of(table: Any) -> CheckPoints:
    """From a DataFrame, a dict or a structured array with the columns of a file, or from plain rows (n, 4)."""
    source, columns = "The table of points", _columns_of(table)
    wanted = _wanted_columns(columns, source) if columns else _IN_TEMPLATE + _IN_REFERENCE
    try:
        numbers = np.asarray(np.column_stack([table[name] for name in wanted]) if columns else table, float)
    except (TypeError, ValueError):
        raise InputError(f"{source}, of type {type(table).__name__}, holds more than numbers. Convert it.") from None
    if numbers.shape[-1:] != (4,):
        raise InputError(f"{source} has the shape {numbers.shape}. Give rows of {', '.join(wanted)}.")
    numbers = numbers.reshape(-1, 4)
    named = next((table[column] for column in _NAME_COLUMNS if column in columns), None)
    names = [f"row {number}" for number in range(len(numbers))] if named is None else list(map(str, named))
    return CheckPoints(source, names, numbers[:, :2], numbers[:, 2:], wanted[2:] == _ON_GROUND)


def _columns_of(table: Any) -> set[str]:
    if isinstance(table, np.ndarray):
        return set(table.dtype.names or ())
    return set(table.keys()) if hasattr(table, "keys") else set()


def _wanted_columns(columns: set[str], source: str) -> tuple[str, ...]:
    if not columns.issuperset(_IN_TEMPLATE):
        raise InputError(f"{source}: it has no places in the template. Add tmpl_col and tmpl_row.")
    for pair in (_IN_REFERENCE, _ON_GROUND):
        if columns.issuperset(pair):
            return _IN_TEMPLATE + pair
    raise InputError(f"{source}: it has no places in the reference. Add ref_col and ref_row, or ref_x and ref_y.")


def _is_a_point(row: Row, columns: tuple[str, ...]) -> bool:
    """Spreadsheets also have rows of units, of notes and of totals. A mean of places would pass for a point."""
    if any(_SUMMARY.fullmatch(cell) for cell in row.cells.values()):
        return False
    return any(re.search(r"\d", row.cells.get(column, "")) for column in columns)


def _number(path: Location, row: Row, column: str) -> float:
    if row.overflows:
        raise InputError(f"{path}: line {row.line} has more cells than the header. Write numbers with a decimal point.")
    cell = row.cells.get(column, "")
    try:
        number = float(_ungrouped(row.numeric(cell)))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{path}: line {row.line} has {cell!r} as {column}. Give a plain number, or remove the line.")
    return number


def _ungrouped(cell: str) -> str:
    """5,397,285.5 or 5 397 285,5 as 5397285.5. One mark alone, as in 1,234, could be a decimal one, and stays."""
    found = _GROUPED.fullmatch(cell)
    if not found or (found["mark"] in ".," and not found["decimals"] and cell.count(found["mark"]) == 1):
        return cell
    return f"{found['whole'].replace(found['mark'], '')}.{found['decimals'] or 0}"


def _name(row: Row) -> str:
    return next((row.cells[column] for column in _NAME_COLUMNS if column in row.cells), f"line {row.line}")


def check(registration: Registration, points: CheckPoints, points_sigma: float) -> Check:
    """`points_sigma` is the points' own error per axis, in reference pixels. It widens their circles."""
    if not 0 <= points_sigma < math.inf:
        raise InputError(f"--points-sigma cannot be {points_sigma}. Give the points' own error in pixels, from 0.")
    geometry = registration.geometry
    places = points.reference
    if points.on_ground:
        places = geometry.reference.to_file(registration.working_of(places), registration.dem)
    usable = inside(points.template, geometry.template.georeference.shape)
    usable &= inside(places, geometry.reference.georeference.shape)
    if not usable.any():
        unit = "ref_x and ref_y are in the reference's CRS" if points.on_ground else "all four are pixels"
        raise InputError(
            f"{points.source}: none of its points lies inside both images. Check that its columns are not swapped, "
            f"and that {unit}."
        )
    pixels, places, names = points.template[usable], places[usable], np.array(points.names)

    stated = stated_position(geometry, geometry.template.to_working(pixels, registration.dem))
    before = geometry.reference.to_file(stated, registration.dem) - places
    after = registration.to_reference(pixels) - places
    figures = Misplacement.of(Offsets(places, before, after), geometry)
    errors, sigma = np.linalg.norm(after, axis=1), registration.sigma(pixels)
    in_sigmas = errors / np.maximum(np.hypot(sigma, points_sigma), np.finfo(np.float32).eps)
    rows = zip(*(column.tolist() for column in (names[usable], pixels, after, errors, sigma)), strict=True)
    checked = [CheckedPoint(name, tuple(pixel), tuple(offset), *lengths) for name, pixel, offset, *lengths in rows]
    return Check(
        before=figures.before,
        after=figures.after,
        before_metres=figures.before_metres,
        after_metres=figures.after_metres,
        share_in_circle=float(np.mean(in_sigmas <= CIRCLE_95)),
        error_per_sigma=float(np.sqrt(np.mean(in_sigmas**2) / 2)),
        points_sigma=points_sigma,
        points=sorted(checked, key=lambda point: -point.error),
        left_out=names[~usable].tolist(),
    )
