"""CSV files that a spreadsheet opens as they are meant."""

import csv
import io
from collections.abc import Iterable, Sequence

from rae_core.raster.stores.objects import Location
from rae_tasks.storage.atomic import write_text


def write_csv(path: Location, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """UTF-8 with a byte-order mark. Text that would start a formula gets a leading apostrophe."""
    write_text(path, csv_text(header, rows), "utf-8-sig")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows([map(_cell, row) for row in (header, *rows)])
    return buffer.getvalue().encode(errors="replace").decode()


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return float(f"{value:.6g}") if isinstance(value, float) else value
