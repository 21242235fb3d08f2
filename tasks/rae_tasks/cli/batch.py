"""`rae batch`."""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from rae_core.errors import InputError
from rae_core.raster.stores.names import location, real
from rae_core.raster.stores.objects import Location
from rae_core.stac.listing import is_stac
from rae_tasks.cli import BAD_INPUT, FAILED, OK, REFUSED
from rae_tasks.cli.dry_run import print_json, print_preview
from rae_tasks.cli.parser import as_a_shell_expands, given_options
from rae_tasks.cli.progress import run_with_progress
from rae_tasks.planning.options import absolute
from rae_tasks.storage.serialization import to_json
from rae_tasks.workflows.batch import SUMMARY, BatchEntry, entries_from_table, entries_from_templates, run_batch
from rae_tasks.workflows.preview import preview_batch

_WORST_FIRST = {"failed": FAILED, "bad input": BAD_INPUT, "refused": REFUSED, "registered": OK}


def run(arguments: argparse.Namespace) -> int:
    out = location(arguments.out)
    entries = _entries(arguments, out)
    if arguments.dry_run:
        return print_preview(preview_batch(entries), arguments.json)
    rows = run_batch(entries, out, lambda tasks: run_with_progress(tasks, arguments))
    if arguments.json:
        print_json(to_json({"format_version": 1, "summary": rows}))
    else:
        print_summary(rows, out / SUMMARY)
    return status_of_rows(rows)


def _entries(arguments: argparse.Namespace, out: Location) -> list[BatchEntry]:
    options, first = given_options(arguments), arguments.inputs[0]
    if not arguments.reference and is_stac(absolute(arguments.inputs[0])):
        raise InputError(f"{arguments.inputs[0]}: its Items need a --reference. Add one, or use `rae stack`.")
    if len(arguments.inputs) == 1 and (
        not arguments.reference or Path(first).suffix.lower() in (".csv", ".tsv", ".txt")
    ):
        if real(first) == real(out / SUMMARY):
            raise InputError(f"{first}: the summary would replace this table. Choose another --out.")
        entries, ignored = entries_from_table(location(first), arguments.reference, out, options)
        if ignored:
            print(f"rae: ignoring columns that are not options: {', '.join(ignored)}", file=sys.stderr)
        return entries
    if not arguments.reference:
        raise InputError("Several files were given without --reference. Give one CSV, or --reference and templates.")
    return entries_from_templates(arguments.reference, as_a_shell_expands(arguments.inputs), out, options)


def status_of_rows(rows: list[dict[str, Any]]) -> int:
    """The exit status of the worst row."""
    statuses = {row["status"] for row in rows}
    return next(code for status, code in _WORST_FIRST.items() if status in statuses)


def print_summary(rows: list[dict[str, Any]], path: Location) -> None:
    """Print the rows that were written to `path`."""
    width = max(4, *(len(row["name"]) for row in rows))
    print(f"{'name':<{width}}  {'status':<10}  {'shift, px':>17}  {'sigma':>6}  reason")
    for row in rows:
        shift = "" if row["shift_col_px"] is None else f"{row['shift_col_px']:+8.2f} {row['shift_row_px']:+8.2f}"
        sigma = "" if row["sigma_px"] is None else f"{row['sigma_px']:.3f}"
        height = (
            "" if row["vertical_offset_m"] is None else "Height {vertical_offset_m:+.2f} ± {vertical_sigma_m:.2f} m. "
        )
        note = height.format(**row) + (row["reason"] or row["warnings"])
        print(f"{row['name']:<{width}}  {row['status']:<10}  {shift:>17}  {sigma:>6}  {note}".rstrip())
    counts = Counter(row["status"] for row in rows)
    print(", ".join(f"{count} {status}" for status, count in counts.most_common()) + f". See {path}")
