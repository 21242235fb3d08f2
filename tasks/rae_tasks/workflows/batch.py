"""Many pairs as one DAG, and the table of their outcomes."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rae_core.errors import InputError, RaeError
from rae_core.redaction import redacted
from rae_core.stac.listing import expand_items, scene_name
from rae_core.util.objects import Location
from rae_core.util.text import Row, read_table
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import read_result
from rae_tasks.planning.options import OPTIONS, absolute, canonical
from rae_tasks.workflows.register import Register

SUMMARY = "summary.csv"
COLUMNS = (
    "name", "status", "shift_col_px", "shift_row_px", "shift_east_m", "shift_north_m", "sigma_px", "sigma_max_px",
    "sigma_m", "reason", "warnings", "reference", "template", "out", "shift_x", "shift_y",
    "vertical_offset_m", "vertical_sigma_m", "nmad_before_m", "nmad_after_m",
)  # fmt: skip
_OWN_COLUMNS = ("reference", "template", "name")
# Ours, and the names of devices on Windows.
_RESERVED = {
    "stages",
    SUMMARY,
    "con",
    "prn",
    "aux",
    "nul",
    *(f"{port}{n}" for port in ("com", "lpt") for n in range(10)),
}


@dataclass(frozen=True)
class Entry:
    """One pair: its task, or the reason why it has none."""

    name: str
    reference: str
    template: str
    out: Location
    task: Register | InputError


def entries_from_table(
    path: Location, reference: str | None, out: Location, options: Mapping[str, Any]
) -> tuple[list[Entry], list[str]]:
    """The entries, and the columns that were ignored. Paths are relative to the table; cells beat `options`."""
    rows = read_table(path, {"template"} if reference else {"reference", "template"})
    if not rows:
        raise InputError(f"{path}: it has a header but no pairs. Add a row for each.")
    ignored = sorted({name for row in rows for name in row.cells} - {*_OWN_COLUMNS, *OPTIONS})
    for name in ignored:
        if close := difflib.get_close_matches(name, OPTIONS, 1, cutoff=0.8):
            raise InputError(f"{path}: there is no option {name}. Rename that column, to {close[0]} if you meant it.")
    return _entries(rows, str(path), path.parent, reference, out, options), ignored


def entries_from_templates(
    reference: str, templates: Sequence[str], out: Location, options: Mapping[str, Any]
) -> list[Entry]:
    """A STAC collection among the `templates` stands for all of its Items."""
    cells: list[dict[str, str]] = []
    for template in templates:
        try:
            cells += [{"name": name, "template": path} for name, path in expand_items(absolute(template))]
        except InputError:  # its own task will raise it
            cells.append({"template": template})
    rows = [Row(number, each, False) for number, each in enumerate(cells, 1)]
    return _entries(rows, "the templates", Path(), reference, out, options)


def _entries(
    rows: list[Row], origin: str, base: Location, reference: str | None, out: Location, options: Mapping[str, Any]
) -> list[Entry]:
    entries = []
    names = folder_names([row.cells.get("name") or _name_of(row.cells.get("template"), base) for row in rows])
    for row, name in zip(rows, names, strict=True):
        paths = {role: absolute(row.cells[role], base) for role in ("reference", "template") if role in row.cells}
        paths.setdefault("reference", absolute(reference) if reference else "")
        task: Register | InputError
        try:
            if not paths["reference"] or "template" not in paths:
                raise InputError("it lacks a reference or a template. Fill in both.")
            if row.overflows:
                raise InputError("it has more cells than the header. Quote any cell that holds the delimiter.")
            own = {key: canonical(key, row.numeric(cell), base) for key, cell in row.cells.items() if key in OPTIONS}
            task = Register(**paths, out=out / name, **({"cache": str(out / "stages")} | dict(options) | own))
        except InputError as error:
            task = InputError(f"{origin}, line {row.line}: {error}")
            if folder.holds_other(out / name, None):
                folder.set_aside(out / name)
        entries.append(Entry(name, paths["reference"], paths.get("template", ""), out / name, task))
    return entries


def _name_of(template: str | None, base: Location) -> str:
    return scene_name(absolute(template, base)) if template else ""


def folder_names(wishes: Sequence[str], reserved: Iterable[str] = ()) -> list[str]:
    """A distinct, plain folder name for each wish; repeats are numbered."""
    names, taken = [], Counter({*_RESERVED, *reserved})
    for wanted in wishes:
        name = stem = re.sub(r"[^\w.+-]+", "_", wanted).strip(".")[:80] or "pair"
        while taken[name.lower()]:
            taken[stem.lower()] += 1
            name = f"{stem}-{taken[stem.lower()]}"
        taken[name.lower()] += 1
        names.append(name)
    return names


def summary_row(name: str, reference: str, template: str, out: Location, error: RaeError | None) -> dict[str, Any]:
    """The `COLUMNS` for the result in `out`, or for the `error` that left none."""
    row: dict[str, Any] = dict.fromkeys(COLUMNS)
    row |= {"name": name, "reference": redacted(reference), "template": redacted(template), "out": str(out)}
    if error:
        return row | {
            "status": "bad input" if isinstance(error, InputError) else "failed",
            "reason": str(error),
        }
    result = read_result(out)
    warnings = ["The images are simulated."] * result.simulated + result.warnings
    row |= {"status": result.status, "reason": result.reason, "warnings": " ".join(warnings)}
    if result.shift:
        row["shift_col_px"], row["shift_row_px"] = result.shift.pixels
        row["shift_x"], row["shift_y"] = result.shift.grid or (None, None)
        row["shift_east_m"], row["shift_north_m"] = result.shift.metres or (None, None)
    if result.sigma:
        row |= {"sigma_px": result.sigma.mean, "sigma_max_px": result.sigma.maximum}
        row["sigma_m"] = result.sigma_metres.mean if result.sigma_metres else None
    if vertical := result.vertical:
        row |= {"vertical_offset_m": vertical.offset, "vertical_sigma_m": vertical.sigma}
        row |= {"nmad_before_m": vertical.nmad_before, "nmad_after_m": vertical.nmad_after}
    return row
