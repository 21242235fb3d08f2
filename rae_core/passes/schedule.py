"""The lists of passes."""

from rae_core.matching.dense.passes import Pass, check_pass, field_passes


def bend_passes(area: float) -> list[Pass]:
    """Those after the survey that follow bends of a pixel or two; none for an overlap too large to afford them."""
    return field_passes(area)[:-3] if check_pass(area).factor == 1 else []
