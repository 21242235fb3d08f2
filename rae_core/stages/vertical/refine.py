"""The plan position of a DEM from its height differences, which on steep ground say more than matches do."""

import numpy as np

from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.stable import biweight
from rae_core.stages.vertical.surface import COLUMNS, SurfaceProblem, columns_of, significant_shapes
from rae_core.util.robust import robust_spread


def plan_step(problem: SurfaceProblem, terms: np.ndarray) -> np.ndarray | None:
    """(k, 2): what to add to a model's parameters, in pixels of the reference file; None if it would not help.

    `terms` (n, k) are the model's at the samples. A DEM that is misplaced by δ differs by ∇h·δ, the relation of
    Nuth and Kääb. It is solved robustly on stable ground, beside a tilt and any significant dome or scale, so
    that none of those passes for a shift. One that is not significant would take up part of a true shift. The slopes
    are the reference's, which no resampling has touched.
    """
    fit = problem.fit({"tilt", *significant_shapes(problem.fit(COLUMNS))})
    ground, slopes = fit.ground, problem.found.slopes
    used = ground.stable & np.isfinite(slopes).all(axis=-1)
    if used.sum() < VERTICAL.fewest_samples:
        return None
    shapes, left = problem.design[:, columns_of(fit.shapes)][used], ground.residuals[used]
    moves = (terms[used, :, None] * slopes[used, None]).reshape(len(left), -1)
    design = np.hstack([shapes, moves])
    coefficients = biweight(design, left, np.zeros(design.shape[1]))[0]
    helps = robust_spread(left - design @ coefficients) < (1 - VERTICAL.least_gain) * robust_spread(left)
    return coefficients[shapes.shape[1] :].reshape(-1, 2) if helps else None
