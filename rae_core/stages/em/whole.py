"""The solution of a pair that agrees only as a whole: a shift, or an affine if its blocks support one."""

from dataclasses import replace

import numpy as np

from rae_core.fitting.polynomial.least_squares import least_squares, shift_only
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import InlierSolution, ModelFit
from rae_core.model.variances import Variances
from rae_core.stages.em.constants import EM


def solve_whole(blocks: Matches, initial: PolynomialModel, only_shift: bool) -> InlierSolution:
    """`initial` is the georeferencing's affine, whose rotation and scale a shift keeps.

    The covariance is that of the affine in either case, since a rotation that is not significant may still be there.
    """
    weight = blocks.sigma**-2.0
    affine, shift = least_squares(initial, blocks, weight), shift_only(initial, blocks, weight)
    change = affine.model.parameters - shift.model.parameters
    chi_squared = np.sum(change * np.linalg.solve(affine.covariance, change))
    is_affine = chi_squared > EM.significant_affine and not only_shift
    fit = affine if is_affine else ModelFit(shift.model, affine.covariance + change @ change.T / 2)

    width, ones = float(blocks.bound[0]), np.ones(len(blocks))
    budget = Variances.of(pooling=(EM.whole_scatter * width) ** 2).budget()
    solution = InlierSolution(fit, fit, ones, ones > 0, weight, 1.0, match_sigma=width)
    return replace(solution, floor=budget.total, budget=budget, whole="affine" if is_affine else "shift")
