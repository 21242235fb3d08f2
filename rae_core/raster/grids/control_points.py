"""Tables of points in both images, for --points, --matches and `rae check`. QGIS's .points files are among them."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rasterio.crs import CRS

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.geometry.grid import inside
from rae_core.raster.georeference.crs import declared, name_of, reproject, share_ground
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.stores.gdal import environment
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import Location
from rae_core.raster.stores.text import Row, read_table, read_text

MOST_MATCHES = 10_000  # more are thinned evenly
_QGIS_MAP, _QGIS_SOURCES = ("mapx", "mapy"), (("sourcex", "sourcey"), ("pixelx", "pixely"))  # the latter before 3.26
_PICTURE = Georeference("none", None, (0, 0))
_UPRIGHT = np.array([1, -1])  # QGIS counts the rows of a picture negative
_IN_TEMPLATE, _IN_REFERENCE, _ON_GROUND = ("tmpl_col", "tmpl_row"), ("ref_col", "ref_row"), ("ref_x", "ref_y")
_NAME_COLUMNS = ("name", "id", "point", "label")
_SUMMARY = re.compile(r"(total|sum|mean|average|median):?", re.IGNORECASE)
_GROUPED = re.compile(
    r"(?P<whole>[-+]?\d{1,3}(?P<mark>[,.'’\s])\d{3}(?:(?P=mark)\d{3})*)(?:(?!(?P=mark))[.,](?P<decimals>\d+))?"
)


@dataclass(frozen=True)
class PointTable:
    """Features at `template` pixels (n, 2), and at `reference` pixels (n, 2), or `on_ground` at (x, y) of its CRS.

    `source` is what messages call the table. If it `is_qgis`, both are as QGIS shows the images, the map in `crs`.
    """

    source: str
    names: list[str]
    template: np.ndarray
    reference: np.ndarray
    on_ground: bool = False
    is_qgis: bool = False
    crs: str | None = None

    def from_qgis(self, template: Georeference, crs: str | None) -> "PointTable":
        """In our own terms, for a template as its file places it and a reference in `crs`."""
        if not self.is_qgis:
            return self
        is_placed = template.method == "geotransform"
        pixels = template.to_pixels(self.template, template.crs) if is_placed else self.template * _UPRIGHT
        if crs is None:
            return PointTable(self.source, self.names, pixels, self.reference * _UPRIGHT)
        is_foreign = declared(crs) and self.crs and share_ground(self.crs, crs)
        ground = reproject(self.reference, self.crs, crs) if is_foreign else self.reference
        return PointTable(self.source, self.names, pixels, ground, on_ground=True)


def point_pairs(
    points: str | tuple[float, ...], reference: Georeference = _PICTURE, template: Georeference = _PICTURE
) -> np.ndarray:
    """(n, 4): pixels of the template and of the reference, from a file or a flat list. Raises `InputError`."""
    pairs, name = _pairs(points, "--points", reference, template)
    if not (affine.spans_plane(pairs[:, :2]) and affine.spans_plane(pairs[:, 2:])):
        raise InputError(f"{name}: give three or more points of four numbers each, not on one line.")
    return pairs


def putative_matches(matches: str | tuple[float, ...], reference: Georeference, template: Georeference) -> np.ndarray:
    """The same, without those that lie outside either image."""
    pairs, name = _pairs(matches, "--matches", reference, template)
    within = pairs[inside(pairs[:, :2], template.shape, 1) & inside(pairs[:, 2:], reference.shape, 1)]
    if len(within) < 4 <= len(pairs):
        raise InputError(
            f"{name}: only {len(within)} of its {len(pairs)} matches lie inside both images. Check that its columns "
            "are not swapped, and that they are pixels of these files at their full size."
        )
    if len(within) < 4 or not (affine.spans_plane(within[:, :2]) and affine.spans_plane(within[:, 2:])):
        raise InputError(f"{name}: give four or more matches of four numbers each, not on one line.")
    return within[:: math.ceil(len(within) / MOST_MATCHES)].round(2)


def _pairs(
    given: str | tuple[float, ...], flag: str, reference: Georeference, template: Georeference
) -> tuple[np.ndarray, str]:
    """And what messages call them."""
    if not isinstance(given, str):
        return np.reshape(given if len(given) % 4 == 0 else (), (-1, 4)), flag
    table = read_point_table(location(given)).from_qgis(template, reference.crs)
    is_ground = table.on_ground and reference.crs is not None
    places = reference.to_pixels(table.reference, reference.crs) if is_ground else table.reference
    return np.hstack([table.template, places]), table.source


def read_point_table(path: Location) -> PointTable:
    text = read_text(path)
    is_qgis = re.search(r"^\W*mapX\W+mapY\W", text, re.IGNORECASE | re.MULTILINE) is not None
    rows = read_table(path, set(_QGIS_MAP if is_qgis else _IN_TEMPLATE))
    if not rows:
        raise InputError(f"{path}: it has no points below its header. Add a line for each.")
    columns = {name for row in rows for name in row.cells}
    wanted: tuple[str, ...]
    if is_qgis:
        wanted = next((each for each in _QGIS_SOURCES if each[0] in columns), _QGIS_SOURCES[0]) + _QGIS_MAP
        rows = [row for row in rows if row.cells.get("enable", "1").lower() not in ("0", "false")]
    else:
        wanted = _wanted_columns(columns, str(path))
    rows = [row for row in rows if _is_a_point(row, wanted)]
    numbers = np.reshape([[_number(path, row, column) for column in wanted] for row in rows], (-1, 4))
    table = PointTable(str(path), list(map(_name, rows)), numbers[:, :2], numbers[:, 2:], wanted[2:] == _ON_GROUND)
    return replace(table, is_qgis=True, crs=_qgis_crs(path, text)) if is_qgis else table


def qgis_text(source: np.ndarray, ground: np.ndarray, crs: str | None) -> str:
    """A .points file of places (n, 2) as QGIS shows the image, and on the `ground` (n, 2) if they have a position."""
    rows = np.hstack([ground, source])[np.isfinite(ground).all(axis=1)]
    lines = [",".join(f"{number:.15g}" for number in row) + ",1,0,0,0" for row in rows]
    with environment():
        header = [f"#CRS: {CRS.from_user_input(crs).to_wkt()}"] if declared(crs) else []
    return "\n".join([*header, "mapX,mapY,sourceX,sourceY,enable,dX,dY,residual", *lines, ""])


def _qgis_crs(path: Location, text: str) -> str | None:
    stated = re.search(r"^#CRS: *(\S.*)$", text, re.MULTILINE)
    try:
        with environment():
            return name_of(CRS.from_wkt(stated[1])) if stated else None
    except ValueError:
        raise InputError(f"{path}: its #CRS line names no known system. Correct or remove that line.") from None


def point_table_of(table: Any) -> PointTable:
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
    return PointTable(source, names, numbers[:, :2], numbers[:, 2:], wanted[2:] == _ON_GROUND)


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
