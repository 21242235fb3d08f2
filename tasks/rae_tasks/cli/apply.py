"""`rae apply`."""

import argparse

from rae_tasks.api import apply
from rae_tasks.cli import OK
from rae_tasks.cli.parser import as_a_shell_expands


def run(arguments: argparse.Namespace) -> int:
    how = {name: getattr(arguments, name) for name in ("subdataset", "asset", "nodata", "guess_fill", "heights")}
    rasters = as_a_shell_expands(arguments.rasters)
    for path in apply(arguments.result, rasters, arguments.out, resampling=arguments.resampling or "auto", **how):
        print(path)
    return OK
