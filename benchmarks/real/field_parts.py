"""The parts of the field and of sigma that can be switched off."""

import numpy as np

from benchmarks.real.stand_ins import Parts, argument, nothing, zero

FIELD_PARTS: Parts = {
    "mosaic": ("matching.dense.survey.as_mosaic", nothing),
    "middle": ("matching.dense.survey._through_the_middle", argument(0)),
    "gap-votes": ("matching.dense.search._voted_lag", nothing),
    "on-the-spot": ("matching.dense.search._on_the_spot", argument(0)),
    "unfolding": ("matching.field.unfolded", argument(0)),
    "extrapolated": ("matching.dense.kriging._extrapolated", argument(0)),
    "unconfirmed": ("matching.dense.estimate._unconfirmed_variation", zero),
    "hidden": ("matching.detail.estimate.hidden_doubt", zero),
    "beyond-fit": ("matching.field.FieldProblem._beyond_fit", argument(1)),
    "residuals": ("stages.accuracy.misfit._residuals", lambda _, __, nodes, ___: (np.zeros(len(nodes)), 0.0)),
    "lighting-again": ("stages.accuracy.sigma_map.allowance", lambda _, __, solution, ___: solution.budget),
}
