"""Points with heights that are a Python object. They are saved as the file that they stand for."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rae_core.util.shared_state import ignoring_warnings
from rae_tasks.planning.memory_inputs import SavedInputs

_LABEL = "the reference table"


def is_point_table(value: object) -> bool:
    """Whether it is a DataFrame or a structured array."""
    return hasattr(value, "columns") or (isinstance(value, np.ndarray) and value.dtype.names is not None)


def save_points(table: Any, saved: SavedInputs) -> str:
    """Its columns of numbers as CSV; or with the geometries of a GeoDataFrame, as a layer."""
    names = table.dtype.names if isinstance(table, np.ndarray) else table.columns
    columns = {str(name): values for name in names if (values := _numbers(table[name])) is not None}
    if hasattr(table, "geometry") and hasattr(table, "crs"):
        return saved.file("reference.fgb", _LABEL, lambda path: _write_layer(path, table, columns))
    return saved.file("reference.csv", _LABEL, lambda path: _write_table(path, columns))


def _numbers(column: Any) -> np.ndarray | None:
    try:
        values = np.asarray(column)
        return values.astype(float) if values.dtype.kind in "fiuO" and values.ndim == 1 else None
    except (TypeError, ValueError):
        return None


def _write_table(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))


def _write_layer(path: Path, table: Any, columns: Mapping[str, np.ndarray]) -> None:
    import pyogrio.raw
    import shapely

    geometries, crs = shapely.to_wkb(np.asarray(table.geometry)), table.crs and table.crs.to_wkt()
    kind = "Point Z" if shapely.has_z(np.asarray(table.geometry)).any() else "Point"
    content = io.BytesIO()  # OGR would not report a full disk
    with ignoring_warnings():  # that there is no CRS
        pyogrio.raw.write(
            content, geometries, list(columns.values()), list(columns), driver="FlatGeobuf", geometry_type=kind,
            crs=crs, layer_options={"SPATIAL_INDEX": "NO"},
        )  # fmt: skip
    path.write_bytes(content.getvalue())
