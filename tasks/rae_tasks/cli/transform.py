"""`rae transform`."""

import argparse
import itertools
import math
import re
import sys

from rae_core.errors import InputError
from rae_core.raster.georeference.crs import UNKNOWN, is_geographic
from rae_tasks.cli import OK
from rae_tasks.outputs.result import read_result, registration_of

_BATCH = 65536


def run(arguments: argparse.Namespace) -> int:
    result = read_result(arguments.result)
    crs = registration_of(result).geometry.crs
    in_degrees = is_geographic(crs) or crs == UNKNOWN  # an unknown unit may be degrees
    decimals = 10 if in_degrees and not arguments.inverse else 5
    mapping = result.inverse if arguments.inverse else result.transform
    form = "x y" if arguments.inverse else "col row"
    lines = enumerate(sys.stdin, 1)
    while batch := list(itertools.islice(lines, 1 if sys.stdin.isatty() else _BATCH)):
        points = [point for number, line in batch if (point := _point(number, line, form))]
        for x, y, sigma in mapping(points).tolist() if points else ():
            print(f"{x:.{decimals}f} {y:.{decimals}f} {sigma:.5g}")
    return OK


def _point(number: int, line: str, form: str) -> list[float] | None:
    text = line.partition("#")[0].strip(" \t\r\n\ufeff")
    if not text:
        return None
    try:
        point = [float(part) for part in re.split(r"\s*[,;]\s*|\s+", text)]
    except ValueError:
        point = []
    if len(point) != 2 or not all(map(math.isfinite, point)):
        raise InputError(f'Line {number} of the input is {text[:60]!r}. Give two numbers a line: "{form}".')
    return point
