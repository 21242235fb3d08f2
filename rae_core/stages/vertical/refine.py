"""The plan position of a DEM from its height differences, which on steep ground say more than matches do."""

import numpy as np

from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Differences
from rae_core.stages.vertical.stable import biweight, fit_stable_ground
from rae_core.util.robust import robust_spread


def plan_step(found: Differences, terms: np.ndarray, seed: int) -> np.ndarray | None:
    """(n, 2): what to add to a model's parameters, in pixels of the reference file; None if it would not help.

    `terms` (rows, cols, n) are the model's at the samples, and start with 1, u and v. A DEM that is misplaced by δ
    differs by ∇h·δ, the relation of Nuth and Kääb. It is solved robustly on stable ground, beside a plane, so that
    neither an offset nor a tilt passes for a shift. The slopes are the reference's, which no resampling has touched.
    """
    valid = np.isfinite(found.after) & np.isfinite(found.slopes).all(axis=-1)
    if valid.sum() < VERTICAL.fewest_to_refine:
        return None
    terms, differences = terms[valid], found.after[valid]
    level = fit_stable_ground(terms[:, :3], differences, np.argwhere(valid), seed)
    terms, slopes = terms[level.stable], found.slopes[valid][level.stable]
    left = differences[level.stable] - terms[:, :3] @ level.coefficients
    design = np.hstack([terms[:, :3], (terms[:, :, None] * slopes[:, None]).reshape(len(terms), -1)])
    coefficients = biweight(design, left, np.zeros(design.shape[1]))[0]
    helps = robust_spread(left - design @ coefficients) < (1 - VERTICAL.least_gain) * robust_spread(left)
    return coefficients[3:].reshape(-1, 2) if helps else None
