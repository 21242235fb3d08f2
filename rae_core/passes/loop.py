"""The one loop of dense matching: measure every tile, fit the field to all of them, and go on to the next pass."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rae_core.fitting.field.constants import FIELD
from rae_core.fitting.field.update import fit_cells
from rae_core.geometry.grid import Shape, Window, tiles, whole
from rae_core.matching.measurements import CELL, STRIP, Matcher, Record, joined
from rae_core.matching.overlay import Overlay
from rae_core.model.alignment import Alignment
from rae_core.model.field import FieldEstimate
from rae_core.model.pair import Pair
from rae_core.util.threads import in_threads


@dataclass(frozen=True)
class Pass:
    """A `matcher`, and the `fit` of its measurements. It is skipped unless it `is_needed` after the passes before."""

    matcher: Matcher[Any]
    fit: Callable[[Overlay, Any], FieldEstimate] = fit_cells
    is_needed: Callable[[FieldEstimate], bool] = lambda _: True


def run_passes(pair: Pair, alignment: Alignment, passes: Sequence[Pass]) -> Alignment:
    """The alignment with the estimate that these passes give."""
    for each in passes:
        overlay = Overlay(pair, alignment, each.matcher.factor)
        if each.is_needed(overlay.estimate):
            alignment = replace(alignment, estimate=each.fit(overlay, measure(pair, alignment, each.matcher)))
    return alignment


def measure(pair: Pair, alignment: Alignment, matcher: Matcher[Record], shard: int = 0, shards: int = 1) -> Record:
    """One shard of the rows of tiles. The tiles do not depend on the shards, and so neither does any result."""
    overlay = Overlay(pair, alignment, matcher.factor)
    bands = [list(band) for _, band in itertools.groupby(equal_tiles(overlay.shape), lambda window: window[0])]
    bands = bands[len(bands) * shard // shards : len(bands) * (shard + 1) // shards]

    def in_tile(window: Window) -> Record:
        meets = overlay.meets(window, FIELD.reach)
        return matcher.measure(pair, alignment, window) if meets else matcher.nothing(window)

    measured = in_threads(in_tile, itertools.chain(*bands))
    rows = [joined(list(itertools.islice(measured, len(band))), -1) for band in bands]
    return joined(rows or [matcher.nothing(whole((0, overlay.shape[1])))], -2)


def equal_tiles(shape: Shape) -> list[Window]:
    """Of about one size, so that none is too small to show what is typical, and in whole strips of cells."""
    rows, cols = (CELL * STRIP * math.ceil(side / math.ceil(side / FIELD.tile) / CELL / STRIP) for side in shape)
    return list(tiles(shape, (rows, cols)))
