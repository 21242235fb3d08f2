"""The allowance for errors that all matches share, once a field has explained what it can."""

import numpy as np

from rae_core.fitting.polynomial.calibrated import directional_scatter
from rae_core.geometry.grid import lattice
from rae_core.model.field import Field
from rae_core.model.records import CoarseAlignment, InlierSolution, RoundState
from rae_core.model.variances import Variances


def allowance(start: CoarseAlignment, estimate: RoundState, solution: InlierSolution, field: Field | None) -> Variances:
    """The rounds took all directional scatter for lighting, but jitter and relief cause it too."""
    shared = Variances.of_budget(solution.budget)
    if field is None or field.rigid:
        return shared
    matches, size = estimate.matches, estimate.batch.size
    fragment = (lattice((1, 1), 7) - 0.5) * size * 6 / 7
    followed = field.at(matches.template[:, None] + fragment).mean(axis=1)
    if start.followed:  # such a match speaks for its centre, as far as the field that it followed was right
        surveyed = start.followed.at(matches.template[:, None] + fragment).mean(axis=1)
        followed += start.followed.at(matches.template) - surveyed
    residuals = matches.reference - solution.fit.model.predict(matches.template, matches.height) - followed
    residuals -= np.average(residuals, axis=0, weights=solution.weight)
    left = min(directional_scatter(residuals, solution.weight, matches.correlation), solution.directional)
    return shared.without("lighting").add("lighting", (start.shared * left) ** 2)
