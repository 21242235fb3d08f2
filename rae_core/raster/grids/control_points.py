"""Pairs of points that a user has picked in both images."""

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.raster.stores.names import location
from rae_core.raster.stores.text import read_table

_POINT_COLUMNS = ("tmpl_col", "tmpl_row", "ref_col", "ref_row")


def point_pairs(points: str | tuple[float, ...]) -> np.ndarray:
    """(n, 4): template (col, row) and reference (col, row), from a CSV file or a flat list."""
    numbers = list(points) if isinstance(points, tuple) else []
    for row in read_table(location(points), set(_POINT_COLUMNS)) if isinstance(points, str) else ():
        try:
            if row.overflows:
                raise ValueError
            numbers += [float(row.numeric(row.cells[name])) for name in _POINT_COLUMNS]
        except (KeyError, ValueError):
            raise InputError(
                f"{points}: line {row.line} does not hold four plain numbers. Correct or remove it."
            ) from None
    pairs = np.reshape(numbers, (-1, 4)) if len(numbers) % 4 == 0 else np.zeros((0, 4))
    if not (affine.spans_plane(pairs[:, :2]) and affine.spans_plane(pairs[:, 2:])):
        name = points if isinstance(points, str) else "--points"
        raise InputError(f"{name}: give three or more points of four numbers each, not on one line.")
    return pairs
