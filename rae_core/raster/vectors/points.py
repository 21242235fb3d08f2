"""Points with heights, as from laser altimetry or a GNSS survey: a table, or any layer of points that GDAL reads."""

import csv
import io
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rae_core.errors import InputError
from rae_core.raster.georeference.crs import body_of, lonlat_of, reproject
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.stores.datasets import open_dataset, opens
from rae_core.raster.stores.fingerprint import fingerprint
from rae_core.raster.stores.names import is_local, label, location, split
from rae_core.raster.stores.text import read_text
from rae_core.raster.vendors.finding import product_named
from rae_core.redaction import redacted

_TABLES = (".csv", ".tsv", ".txt", ".xyz")
_LAYERS = (".shp", ".shz", ".fgb", ".kml", ".gml", ".gpx", ".geojsonl", ".parquet", ".dxf", ".tab")
_LAYERS_OR_OTHERS = (".gpkg", ".zip", ".kmz", ".sqlite", ".gdb", ".geojson", ".json")  # or rasters, or STAC
# Names of columns, best first. The later ones are those of ICESat-2, SlideRule and GEDI.
_LONLAT = (("longitude", "lon", "long", "lng", "lon_lowestmode"), ("latitude", "lat", "lat_lowestmode"))
_ON_THE_MAP = (("x", "easting", "east", "e"), ("y", "northing", "north", "n"))
_HEIGHTS = (
    "height", "elevation", "h_li", "h_te_best_fit", "h_mean", "h_ph", "elev_lowestmode", "z", "h", "elev", "ele",
    "altitude", "alt", "ellipsoidal_height",
)  # fmt: skip
_HEADER_LINES = 100  # within which a table names its columns
_HIGHEST = 1e5  # metres: beyond it a height is a fill value


@dataclass(frozen=True)
class PointFile:
    """`files` are all that is read for `path`. `column` holds the heights, if the user has named it."""

    path: str
    files: tuple[str, ...]
    fingerprint: str
    column: str | None = None

    @classmethod
    def of(cls, path: str, column: str | None) -> "PointFile":
        container = split(path).container
        beside = [Path(container).with_suffix(suffix) for suffix in (".shx", ".dbf", ".prj", ".gpkg-wal")]
        files = (container, *(str(each) for each in beside if is_local(container) and each.is_file()))
        return cls(path, files, fingerprint(files), column)

    @property
    def name(self) -> str:
        """For messages."""
        return redacted(self.path)


def holds_points(path: str) -> bool:
    """Whether a file is a table or a layer of points. A table that fills a grid is a raster, as GDAL reads it.

    The metadata of a product may be text too.
    """
    suffix = Path(label(path)).suffix.lower()
    if suffix in _TABLES:
        return not (product_named(path) or _is_raster(path))
    if suffix not in _LAYERS_OR_OTHERS:
        return suffix in _LAYERS
    if not is_local(split(path).container) and suffix != ".gpkg":  # a look would cost each Item and product requests
        return False
    if suffix in (".json", ".geojson"):
        return os.path.isfile(path) and bool(re.search(rb'"(Multi)?Point"', _start_of(path)))  # noqa: PTH113
    from rae_core.raster.masks.polygons import layer_types

    return any("Point" in kind or kind == "Unknown" for kind in layer_types(path)) and not opens(path)


def _start_of(path: str) -> bytes:
    """Of a JSON file; nothing if it is STAC."""
    with Path(path).open("rb") as file:
        start = file.read(2**16)
    return b"" if b'"stac_version"' in start or b'"assets"' in start else start


def _is_raster(path: str) -> bool:
    if not opens(path):
        return False
    with open_dataset([path]) as dataset:
        if dataset.driver != "XYZ":
            return True
        cells = math.prod(dataset.shape)
    text = read_text(location(path))
    names = set(map(_plain, re.split(r"[,;\s]+", text.partition("\n")[0])))
    return 4 * text.count("\n") >= cells and not names & set(_LONLAT[0])  # GDAL would give degrees no CRS


def read_points(file: PointFile, dem: Georeference, crs: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Their (x, y) (n, 2) in `crs`, and their heights (n,). Points that lack a number are left out.

    Coordinates that are not named as longitude and latitude, and have no CRS of their own, are in that of the `dem`.
    """
    is_table = Path(label(file.path)).suffix.lower() in _TABLES
    parts = [_table(file, dem)] if is_table else _layers(file, dem)
    places = np.concatenate([reproject(table[:, :2], system, crs) for table, system in parts])
    heights = np.concatenate([table[:, 2] for table, _ in parts])
    known = np.isfinite(places).all(axis=1) & (np.abs(heights) < _HIGHEST)
    if not known.any():
        raise InputError(f"{file.name}: none of its points has coordinates and a height. Check its numbers.")
    return places[known], heights[known]


def _table(file: PointFile, dem: Georeference) -> tuple[np.ndarray, str | None]:
    """(n, 3) and their system. Rows become numbers as they are read, since there may be millions."""
    text = read_text(location(file.path))
    for delimiter in ",;\t| ":
        lines = (line.strip() for line in io.StringIO(text)) if delimiter == " " else io.StringIO(text)
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for header in itertools.islice(rows, _HEADER_LINES):
                names = list(map(_plain, header))
                for axes in (_LONLAT, _ON_THE_MAP):
                    x, y = (_first(names, wanted) for wanted in axes)
                    if x is not None and y is not None:
                        table = _numbers(rows, (x, y, _height_column(file, names, header)))
                        return table, _lonlat(file, table, dem) if axes is _LONLAT else dem.crs
        except csv.Error as error:
            raise InputError(f"{file.name}: line {rows.line_num}: {error}. Check its quotes.") from None
    raise InputError(
        f"{file.name}: no line names the columns longitude, latitude and height, or x, y and height in the DEM's CRS. "
        "Add that header."
    )


def _lonlat(file: PointFile, table: np.ndarray, dem: Georeference) -> str:
    if body_of(dem.crs) is None:
        raise InputError(f"{file.name}: longitude and latitude have no place on a DEM without a CRS. Give x and y.")
    if np.mean(np.abs(table[:, 1]) > 90) > 0.5:
        raise InputError(f"{file.name}: its latitudes exceed 90°. Swap them with the longitudes, or name them x and y.")
    return lonlat_of(dem.crs)


def _layers(file: PointFile, dem: Georeference) -> list[tuple[np.ndarray, str | None]]:
    """The same of each layer of points. The height is that of a column, or else the points' own z."""
    import shapely

    from rae_core.raster.masks.polygons import read_layers, system_on

    parts = []
    for shapes, crs, columns in read_layers(file.path):
        is_point = shapely.get_dimensions(shapes) == 0
        table, feature = shapely.get_coordinates(shapes[is_point], include_z=True, return_index=True)
        if not len(table):
            continue
        names = list(map(_plain, columns))
        if file.column or _first(names, _HEIGHTS) is not None or not np.nan_to_num(table[:, 2]).any():
            heights = list(columns.values())[_height_column(file, names, list(columns))]
            table[:, 2] = np.fromiter(map(_number, map(str, heights)), float)[is_point][feature]
        parts.append((table, system_on(dem, crs, shapes, file.name)))
    if not parts:
        raise InputError(f"{file.name}: it holds no points. The reference is a raster, or points with heights.")
    return parts


def _height_column(file: PointFile, names: list[str], spelt: Sequence[str]) -> int:
    found = _first(names, [_plain(file.column)] if file.column else _HEIGHTS)
    if found is None:
        raise InputError(
            f"{file.name}: it has no column {file.column or 'height'}. Name the one with the heights in metres, with "
            f"--reference-subdataset. It has: {', '.join(spelt) or 'none'}."
        )
    return found


def _first(names: list[str], wanted: Iterable[str]) -> int | None:
    return next((names.index(name) for name in wanted if name in names), None)


def _plain(name: str) -> str:
    """In lower case with underscores, and without a unit of metres or degrees."""
    words = re.sub(r"[\W_]+", "_", name.lower()).strip("_")
    return re.sub(r"_(m|metres|meters|deg|degrees|dd)$", "", words)


def _numbers(rows: Iterable[list[str]], columns: tuple[int, int, int]) -> np.ndarray:
    width = max(columns)
    cells = (_number(row[column]) for row in rows if len(row) > width for column in columns)
    return np.fromiter(cells, float).reshape(-1, 3)


def _number(cell: str) -> float:
    """NaN if it is none. Its last point or comma is the decimal one, and any others part thousands."""
    try:
        return float(cell)
    except ValueError:
        plain = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").replace(",", ".")
        plain = re.sub(r"[\s\u200b\ufeff']|\.(?=\d{3}.*\.)", "", plain)
        return _number(plain) if plain != cell else math.nan
