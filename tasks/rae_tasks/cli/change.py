"""`rae change`."""

import argparse
import sys

from rae_tasks.cli import OK
from rae_tasks.outputs.result import read_result
from rae_tasks.storage.spreadsheet import csv_text


def run(arguments: argparse.Namespace) -> int:
    table = read_result(arguments.result).change(arguments.polygons, name=arguments.name)
    rows = [[None if cell != cell else cell for cell in row] for row in table.tolist()]
    sys.stdout.write(csv_text(table.dtype.names or (), rows).replace("\r\n", "\n"))
    if not table["measured"].any():
        print("rae: no polygon lies on measured ground. Check their coordinates and their CRS.", file=sys.stderr)
    return OK
