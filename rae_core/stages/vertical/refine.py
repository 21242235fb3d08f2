"""The plan position of a DEM from its height differences, which on steep ground say more than matches do.

A DEM that is misplaced by δ differs by ∇h·δ, the relation of Nuth and Kääb. It is solved robustly on stable ground,
beside a tilt and any significant dome or scale, so that none of those passes for a shift. One that is not significant
would take up part of a true shift.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.record import SurfaceShape
from rae_core.stages.vertical.stable import StableFit, biweight, fit_stable_ground
from rae_core.stages.vertical.surface import COLUMNS, SurfaceProblem, columns_of, significant_shapes
from rae_core.util.robust import robust_spread


def plan_step(problem: SurfaceProblem, terms: np.ndarray) -> np.ndarray | None:
    """(k, 2): what to add to a model's parameters, in pixels of the reference file; None if it would not help.

    `terms` (n, k) are the model's at the samples. The slopes are the reference's, which no resampling has touched.
    """
    fit = problem.fit({"tilt", *significant_shapes(problem.fit(COLUMNS))})
    used = fit.ground.stable & np.isfinite(problem.found.slopes).all(axis=-1)
    if used.sum() < VERTICAL.fewest_samples:
        return None
    design, left = _design(problem, terms, fit.shapes)[used], fit.ground.residuals[used]
    coefficients = biweight(design, left, np.zeros(design.shape[1]))[0]
    helps = robust_spread(left - design @ coefficients) < (1 - VERTICAL.least_gain) * robust_spread(left)
    return coefficients[-2 * terms.shape[1] :].reshape(-1, 2) if helps else None


@dataclass(frozen=True)
class PlanFit:
    """A fit whose `design` (n, columns) ends with the two axes of each of the model's `terms`."""

    design: np.ndarray
    ground: StableFit
    terms: int

    @property
    def step(self) -> np.ndarray:
        """(terms, 2), as from `plan_step`."""
        return self.ground.coefficients[-2 * self.terms :].reshape(-1, 2)

    def covariance(self, problem: SurfaceProblem) -> np.ndarray:
        """(2 terms, 2 terms): that of the flattened `step`.

        The variogram allows for errors that are correlated, but not for steep ground having both the largest errors and
        the most say. The sandwich estimator over cells does the reverse, so the larger of the two is taken.
        """
        ground, moves = self.ground, slice(-2 * self.terms, None)
        weighted = self.design.T * ground.weight
        pulls = np.array([problem.cells.totals(column * ground.residuals) for column in weighted])
        errors = np.linalg.pinv(ground.give * weighted @ self.design) @ pulls
        sandwich = errors @ errors.T * pulls.shape[1] / max(pulls.shape[1] - len(pulls), 1)
        return max(problem.covariance(self.design, ground)[moves, moves], sandwich[moves, moves], key=np.trace)


def fit_plan(problem: SurfaceProblem, terms: np.ndarray, shapes: Iterable[SurfaceShape]) -> PlanFit:
    """The same where no matching has come first, so that the stable ground is found along with the step."""
    design = _design(problem, terms, shapes)
    return PlanFit(design, fit_stable_ground(design, problem.found.after, problem.cells, problem.seed), terms.shape[1])


def _design(problem: SurfaceProblem, terms: np.ndarray, shapes: Iterable[SurfaceShape]) -> np.ndarray:
    moves = (terms[:, :, None] * problem.found.slopes[:, None]).reshape(len(terms), -1)
    return np.hstack([problem.design[:, columns_of(shapes)], moves])
