"""The levels of the pyramid at which passes run, for an overlap of `area` working pixels.

No matcher is imported here, so that the tasks can be listed without loading a kernel.
"""

from rae_core.fitting.field.constants import FIELD
from rae_core.geometry.grid import factor_for


def survey_factors(area: float) -> list[int]:
    """From the coarsest to the finest."""
    return sorted({max(factor_for(area, most), 2) for most in (FIELD.survey_area / 4, FIELD.survey_area)}, reverse=True)


def field_factors(area: float) -> list[int]:
    """From the survey's finest to full resolution, or as near to that as cells fit in memory."""
    coarsest, finest = survey_factors(area)[-1], factor_for(area, 8 * FIELD.fine_area)
    return [2**n for n in reversed(range(finest.bit_length() - 1, coarsest.bit_length()))]


def field_pass_count(area: float) -> int:
    """The length of `schedule.field_passes`."""
    return len(field_factors(area)) + len(FIELD.blurs) + 1
