"""The lists of passes, for an overlap of `area` working pixels."""

import math
from functools import partial

from rae_core.fitting.field.constants import FIELD
from rae_core.fitting.field.detail import fit_detail
from rae_core.geometry.grid import factor_for
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.cells.gauss_newton import GaussNewton
from rae_core.matching.cells.search import CellSearch
from rae_core.matching.fine.constants import FINE
from rae_core.matching.fine.matcher import FineMatcher
from rae_core.model.calibration import Calibration
from rae_core.model.field import FieldEstimate
from rae_core.passes.levels import field_factors, survey_factors
from rae_core.passes.loop import Pass


def survey_passes(area: float) -> list[Pass]:
    """The wide searches that every pair gets."""
    top, *finer = survey_factors(area)
    lags = 4 * math.ceil(min(FIELD.reach, math.sqrt(area) / 8) / top / 4)
    return [Pass(CellSearch(top, max(lags, CELLS.near_lags))), *(Pass(CellSearch(n, CELLS.near_lags)) for n in finer)]


def field_passes(area: float, reach: float | None, calibration: Calibration) -> list[Pass]:
    """Those of `--model field`, which looks for motion of up to `reach` working pixels."""
    factors, (first, *sharper) = field_factors(area), FIELD.blurs
    return [
        *(Pass(CellSearch(factor, CELLS.near_lags)) for factor in factors),
        Pass(GaussNewton(factors[-1], first)),
        *(Pass(GaussNewton(factors[-1], blur), is_needed=_is_bent) for blur in sharper),
        _fine_pass(factor_for(area, FIELD.fine_area), reach, calibration),
    ]


def check_passes(reach: float | None, calibration: Calibration) -> list[Pass]:
    """The fewer that check a polynomial where the first of them finds the ground rigid, and confirms most of it."""
    return [Pass(GaussNewton(1, FIELD.blurs[1])), _fine_pass(1, reach, calibration)]


def overview_passes(area: float) -> list[Pass]:
    """For an overlap too large to check in one piece: its smooth displacement, from a decimated level."""
    step = GaussNewton(max(factor_for(area, 4 * FIELD.check_area), 2), FIELD.blurs[1])
    return [Pass(step), Pass(step, is_needed=_is_bent)]


def _fine_pass(factor: int, reach: float | None, calibration: Calibration) -> Pass:
    return Pass(FineMatcher(factor, reach or FINE.reach, calibration), partial(fit_detail, calibration=calibration))


def _is_bent(estimate: FieldEstimate) -> bool:
    return not estimate.field.rigid
