"""`rae apply`."""

import argparse

from rae_tasks.api import apply
from rae_tasks.cli import OK


def run(arguments: argparse.Namespace) -> int:
    for path in apply(arguments.result, arguments.rasters, arguments.out, resampling=arguments.resampling or "auto"):
        print(path)
    return OK
