"""The passes over an image pyramid that estimate a field. They follow from the size of the overlap alone."""

import math
from dataclasses import dataclass

from rae_core.geometry.grid import Shape
from rae_core.matching.dense.constants import FIELD


@dataclass(frozen=True)
class Pass:
    """On images decimated by `factor`: a search within `reach` lags, or if that is 0 a Gauss-Newton step."""

    factor: int
    reach: int = 0
    blur: float = FIELD.search_blur


def overlap_bound(reference: Shape, template: Shape) -> int:
    """The `area` of the functions below, from the shapes of the two working grids."""
    return min(math.prod(reference), math.prod(template))


def survey_passes(area: float) -> list[Pass]:
    """The wide searches that every pair gets, for an overlap of `area` working pixels."""
    top, last = (max(factor_for(area, most), 2) for most in (FIELD.top_area, FIELD.survey_area))
    reach = min(FIELD.reach, math.sqrt(area) / 8)
    finer = [Pass(factor, FIELD.near_lags) for factor in _halvings(top // 2, last)]
    return [Pass(top, min(max(math.ceil(reach / top), FIELD.near_lags), FIELD.widest_lags)), *finer]


def check_pass(area: float) -> Pass:
    """The step after the survey that checks a polynomial to below a pixel."""
    return Pass(factor_for(area, FIELD.check_area), blur=FIELD.blurs[-2])


def field_passes(area: float) -> list[Pass]:
    """Those after the survey that give the field of `--model field`."""
    first, finest = survey_passes(area)[-1].factor // 2, factor_for(area, FIELD.finest_area)
    wide, narrow = FIELD.refining_lags
    if area <= FIELD.survey_area:  # it costs little, and a shaded DEM may match only at full resolution
        narrow = wide
    searches = [Pass(factor, narrow) for factor in _halvings(first, finest)]
    return [Pass(2 * first, wide), *searches] + [Pass(finest, blur=blur) for blur in FIELD.blurs]


def _halvings(first: int, last: int) -> list[int]:
    """The powers of two from `first` down to `last`."""
    return [2**n for n in range(first.bit_length() - 1, last.bit_length() - 2, -1)]


def factor_for(area: float, most: int) -> int:
    """The least power of two that decimates `area` pixels to `most`."""
    return 2 ** max(math.ceil(math.log2(max(area, 1) / most) / 2), 0)
