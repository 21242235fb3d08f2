"""Many pairs as one DAG, and the table of their outcomes."""

import contextlib
import difflib
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rae_core.errors import InputError, RaeError, RefusedError
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import Location
from rae_core.raster.stores.text import Row, read_table, read_text
from rae_core.redaction import redacted
from rae_core.stac.listing import expand_items, scene_name
from rae_tasks.execution.runner import one_run
from rae_tasks.outputs import folder
from rae_tasks.outputs.result import read_result
from rae_tasks.outputs.result_file import RESULT
from rae_tasks.outputs.rows import COLUMNS, blank_row, figures_of
from rae_tasks.planning.options import OPTIONS, absolute, canonical
from rae_tasks.storage.cache import in_use
from rae_tasks.storage.claims import claimed
from rae_tasks.storage.serialization import digest
from rae_tasks.storage.spreadsheet import write_csv
from rae_tasks.workflows.register import Register, RunTasks

SUMMARY = "summary.csv"
MOST_PAIRS = 100_000
_ROW_BYTES, _TITLE_LINES = 4096, 100  # the most that a row of a table has, and that stand above its header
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
class BatchEntry:
    """One pair: its task, or the reason why it has none."""

    name: str
    reference: str
    template: str
    out: Location
    task: Register | InputError


def check_rows(path: Location, most: int, what: str) -> None:
    """Raises `InputError` for a table that is plainly too long, before the slow work of parsing it."""
    size = path.stat().st_size if isinstance(path, Path) and path.is_file() else 0
    if size > most * _ROW_BYTES:
        raise InputError(
            f"{path}: it has {size / 2**20:,.0f} MiB, too much for {what}, whose limit is {most:,} rows. Split it."
        )
    if size < 4 * most:  # it cannot have so many rows
        return
    count = sum(1 for line in read_text(path).splitlines() if line.strip(",;|\t ") and not line.startswith("#"))
    if count > most + _TITLE_LINES:
        raise InputError(f"{path}: it has {count:,} lines, and the limit for {what} is {most:,} rows. Split it.")


def entries_from_table(
    path: Location, reference: str | None, out: Location, options: Mapping[str, Any]
) -> tuple[list[BatchEntry], list[str]]:
    """The entries, and the columns that were ignored. Paths are relative to the table; cells beat `options`."""
    check_rows(path, MOST_PAIRS, "a batch")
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
) -> list[BatchEntry]:
    """A STAC collection among the `templates` stands for all of its Items."""
    cells = [{"name": name, "template": path} for template in templates for name, path in scenes_in(template)]
    rows = [Row(number, each, False) for number, each in enumerate(cells, 1)]
    return _entries(rows, "the templates", Path(), reference, out, options)


def scenes_in(template: str) -> list[tuple[str, str]]:
    """(a name for its folder, its input) of each scene that a name stands for."""
    try:
        return expand_items(absolute(template))
    except InputError:  # its own task will raise it
        return [(scene_name(absolute(template)), template)]


def check_count(count: int, origin: str) -> None:
    """Raises `InputError` past the limit."""
    if count > MOST_PAIRS:
        raise InputError(
            f"{origin}: that makes {count:,} pairs, and the limit for a batch is {MOST_PAIRS:,}. Split it."
        )


def _entries(
    rows: list[Row], origin: str, base: Location, reference: str | None, out: Location, options: Mapping[str, Any]
) -> list[BatchEntry]:
    check_count(len(rows), origin)
    entries = []
    wishes = [row.cells.get("name") or _name_of(row.cells.get("template"), base) for row in rows]
    templates = [absolute(row.cells["template"], base) if "template" in row.cells else "" for row in rows]
    names = lasting_names(wishes, templates, out)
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
        entries.append(BatchEntry(name, paths["reference"], paths.get("template", ""), out / name, task))
    return entries


def run_batch(entries: list[BatchEntry], out: Location, run_tasks: RunTasks) -> list[dict[str, Any]]:
    """Run the pairs, and write and return the rows of the summary. Meanwhile another batch waits for the folder."""
    tasks = [entry.task for entry in entries if isinstance(entry.task, Register)]
    with one_run(), contextlib.ExitStack() as claims:
        claims.enter_context(claimed(out, digest([task.task_id for task in tasks])))
        if not all(task.output().exists() for task in tasks):
            for cache in {getattr(task, "cache", None) for task in tasks} - {None}:
                claims.enter_context(in_use(location(str(cache))))
        (out / SUMMARY).unlink(missing_ok=True)  # an interrupted run must not leave an earlier one's
        errors, rows = dict(zip(tasks, run_tasks(tasks), strict=True)), []
        for entry in entries:
            error = errors[entry.task] if isinstance(entry.task, Register) else entry.task
            if error is entry.task and folder.holds_other(entry.out, None):
                folder.set_aside(entry.out)
            rows.append(summary_row(entry.name, entry.reference, entry.template, entry.out, error))
        write_csv(out / SUMMARY, COLUMNS, [list(row.values()) for row in rows])
    return rows


def lasting_names(wishes: list[str], templates: list[str], out: Location) -> list[str]:
    """Repeats are numbered, and a numbered folder stays its template's, whether or not that is listed again."""
    names, templates = folder_names(wishes), list(map(redacted, templates))
    groups = defaultdict(list)
    for number, wish in enumerate(wishes):
        groups[folder_names([wish])[0].lower()].append(number)
    assigned = {name.lower() for name in names}
    for numbers in groups.values():
        own = [names[number] for number in numbers]
        numbered = (f"{own[0]}-{count}" for count in itertools.count(2))
        further = (name for name in numbered if name.lower() not in assigned)
        for number, name in zip(numbers, _folders_of([templates[n] for n in numbers], own, further, out), strict=True):
            names[number] = name
    return names


def _folders_of(templates: list[str], own: list[str], further: Iterator[str], out: Location) -> list[str]:
    """For templates that are named alike: the one of their `own` or the `further` folders that holds each, if any."""
    folders = [*own, next(further)]
    while (out / folders[-1] / RESULT).is_file():
        folders.append(next(further))
    if len(folders) == 2:  # the name was never repeated, so its one folder is replaced as `rae register` would
        return own
    held = defaultdict(list)
    for name in folders:
        held[_template_in(out / name)].append(name)
    spare = itertools.chain(held[None], (name for name in further if _template_in(out / name) is None))
    return [held[template].pop(0) if held[template] else next(spare) for template in templates]


def _template_in(out: Location) -> str | None:
    """The template whose result a folder holds."""
    try:
        return read_result(out).inputs["template"].path
    except InputError:
        return None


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
    row = blank_row(name, reference, template, out)
    return row | ({"status": status_of(error), "reason": str(error)} if error else figures_of(read_result(out)))


def status_of(error: RaeError) -> str:
    if isinstance(error, RefusedError):
        return "refused"
    return "bad input" if isinstance(error, InputError) else "failed"
