"""The parts of the field and of sigma that can be switched off. A term of sigma is, by a weight of 0."""

from benchmarks.real.stand_ins import Parts, argument, nothing
from rae_core.model.variances import Variances

FIELD_PARTS: Parts = {
    "mosaic": ("passes.survey.as_mosaic", nothing),
    "middle": ("passes.survey._through_the_middle", lambda overlay: overlay.alignment.model),
    "gap-votes": ("matching.cells.search._voted_lag", nothing),
    "patches": ("matching.fine.matcher.guess_lags", argument(1)),
    "lighting-again": (
        "stages.accuracy.sigma_map.allowance",
        lambda _, __, solution, ___: Variances.of_budget(solution.budget),
    ),
}
