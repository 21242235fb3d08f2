"""The model of a template that may be in perspective: a homography, or a polynomial of the file's own pixels."""

from dataclasses import dataclass, replace

import numpy as np

from rae_core.fitting.polynomial.blocks import is_significant, spatial_blocks
from rae_core.fitting.polynomial.projective import fit_in_perspective, fit_projective, held_out_errors
from rae_core.geometry import affine, homography
from rae_core.geometry.grid import Shape, lattice
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import InlierSolution, ModelFit
from rae_core.settings import EmSettings
from rae_core.stages.em.constants import EM


@dataclass(frozen=True)
class TemplateView:
    """The template's working grid has `shape`. If it `is_rectified` by a homography, `to_file` undoes that.

    One that `may_be_projective` gets a homography unasked, where that predicts held-out blocks better.
    """

    shape: Shape = (0, 0)
    to_file: homography.HomographyCoefficients | None = None
    may_be_projective: bool = False
    is_rectified: bool = False


def with_perspective(
    solution: InlierSolution, matches: Matches, view: TemplateView, settings: EmSettings, deformed: bool
) -> InlierSolution:
    """The solution with the model that `settings.order` means for the template's file, and not for its working grid."""
    if view.to_file:
        solution = replace(solution, weight=solution.weight / _oversampling(view.to_file, matches.template))
    fit, weight = solution.fit, solution.weight
    is_open = view.may_be_projective or (settings.order == "auto" and view.to_file is not None)
    is_curved = settings.order == "auto" and fit.model.order > 1  # lens distortion or relief, on top of any homography
    if view.to_file and not is_curved:
        shape = fit.model.with_order(settings.order if isinstance(settings.order, int) else 1)
        fit = fit_in_perspective(shape, shape.perspective_of(view.to_file), matches, weight)
    if settings.order == "projective":
        fit = fit_projective(solution.fit.model, matches, weight)
    elif is_open:
        projective = fit_projective(solution.fit.model, matches, weight)
        gains = _gains(projective.model, fit.model, matches, solution)
        if is_curved:
            is_better = not is_significant(-gains)
        elif view.is_rectified:  # no affine near the picture's own grid would do, so none has a claim to be kept
            is_better = gains.mean() > 0
        else:
            is_better = _is_in_perspective(projective.model, gains, matches.template[solution.inlier], deformed)
        fit = projective if is_better else fit
    return replace(solution, fit=_following_resolution(fit, view, matches, solution) if view.to_file else fit)


def _oversampling(to_file: homography.Homography, points: np.ndarray) -> np.ndarray:
    """(n,): working pixels to a pixel of the file, where they are more than one.

    There a match's variance is so many times larger, and so many matches share the same few pixels.
    """
    return np.maximum(1 / np.abs(np.linalg.det(homography.jacobian(to_file, points))), 1)


def _gains(model: PolynomialModel, other: PolynomialModel, matches: Matches, solution: InlierSolution) -> np.ndarray:
    """(blocks,): the logarithm of the ratio by which `model` has the smaller squared error in each held-out block."""
    blocks = spatial_blocks(matches.template, solution.probability)
    own, others = (held_out_errors(each, matches, solution.weight, blocks) + 1e-12 for each in (model, other))
    return np.log(others / own)


def _is_in_perspective(model: PolynomialModel, gains: np.ndarray, inliers: np.ndarray, deformed: bool) -> bool:
    """Any smooth motion of the ground has a projective part, so where all ground moves that part must be most of it."""
    is_material = homography.departure(inliers, model.with_relief(None).to_reference(inliers)) > EM.least_perspective
    return is_material and is_significant(gains - np.log(EM.gain_if_deformed if deformed else 1))


def _following_resolution(fit: ModelFit, view: TemplateView, matches: Matches, solution: InlierSolution) -> ModelFit:
    """With a covariance that lets the errors which all matches share grow with the size of the file's pixels.

    They are a shift of the file. The floor covers it where the matches lie, and what it does elsewhere is quadratic.
    """
    assert view.to_file is not None
    points = lattice(view.shape, 9)
    points = points[homography.denominator(view.to_file, points) > 0]
    centre = np.average(matches.template, axis=0, weights=solution.weight)
    usual, steps = (np.linalg.inv(homography.jacobian(view.to_file, at)) for at in (centre, points))
    moves = (steps - usual).reshape(-1, 4) * solution.floor / max(affine.pixel_size(usual), 1)
    terms = np.linalg.lstsq(fit.model.with_relief(None).design(points, np.zeros(0)), moves)[0]
    terms = np.pad(terms, ((0, len(fit.covariance) - len(terms)), (0, 0)))
    return ModelFit(fit.model, fit.covariance + terms @ terms.T / 2)
