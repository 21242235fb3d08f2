"""σ_reg over the overlap (paper, section 3.6), and its summary."""

import math
from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import mesh
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.terrain import Terrain
from rae_core.matching.field import FieldProblem
from rae_core.model.budget import ErrorBudget
from rae_core.model.field import FieldEstimate, FieldTransform
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.model.transform import PolynomialTransform, Transform
from rae_core.model.uncertainty import Uncertainty
from rae_core.settings import AccuracySettings
from rae_core.stages.accuracy.allowance import allowance
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.misfit import find_misfit
from rae_core.stages.accuracy.record import Accuracy, SigmaSummary
from rae_core.stages.accuracy.verification import verify
from rae_core.stages.accuracy.warnings import misfit_warnings, other_warnings, verification_warnings
from rae_core.stages.accuracy.widening import widening

_MAP_NODES, _SHARE_POINTS = 300**2, 20_000
_FINEST_STEP = 2  # pixels: no field has smaller cells


def map_accuracy(
    start: CoarseAlignment,
    estimate: RoundState,
    images: tuple[WorkingImage, WorkingImage],
    terrain: Terrain | None,
    height_sigma: float,
    file_pixels: float,
    settings: AccuracySettings,
    field: FieldEstimate | None = None,
    brief: bool = False,
) -> Accuracy:
    """σ² = e·R_c·eᵀ + allowance² + widening², and the variance of the `field` if the result has one.

    Parameters
    ----------
    start, estimate
        What coarse registration and the last round found.
    images, terrain
        The reference and the template on their working grids, and the heights of the model's relief.
    height_sigma
        The noise of those heights, in metres.
    file_pixels
        Pixels of the reference file to a working pixel.
    field
        That of `--model field`. Without it the polynomial is checked against a quick one, whose displacement goes
        into the widening.
    brief
        Whether that check may end early, where the matches are sharp and the ground is rigid.

    Returns
    -------
    Accuracy
        Sigma per axis in pixels of the reference file, its budget, the warnings, and any refusal.
    """
    solution = estimate.solution
    if solution is None:
        return Accuracy(estimate.refusal)
    (reference, template), model, widen = images, solution.fit.model, settings.misfit == "widen"
    found = field
    if found is None and start.survey and settings.misfit != "ignore":
        reach = settings.max_motion and settings.max_motion / file_pixels
        found = FieldProblem(images, terrain, start, solution).check(
            reach, brief and solution.match_sigma < ACCURACY.material
        )
    shared = replace(
        allowance(start, estimate, solution, found.field if found and (field or widen) else None),
        height_noise=height_sigma * math.hypot(*model.relief.lean) / math.sqrt(2) if model.relief else 0.0,
        unsettled=estimate.moved if widen and not estimate.finished else 0.0,
    )
    uncertainty = Uncertainty(solution.fit.covariance, shared.total, np.zeros((2, 2)), template.shape)

    def transform(uncertainty: Uncertainty) -> Transform:
        polynomial = PolynomialTransform(model, uncertainty, terrain)
        return FieldTransform(polynomial, field.field) if field else polynomial

    step = max(math.ceil(math.sqrt(math.prod(reference.shape) / _MAP_NODES)), _FINEST_STEP)
    pixels = mesh(*(np.arange(0, side, step) + 0.5 for side in reference.shape[::-1]))
    points = transform(uncertainty).inverse(pixels)
    overlap = reference.covers(pixels) & template.covers(points)
    points = points.reshape(-1, 2).compress(overlap.ravel(), axis=0) if overlap.any() else estimate.matches.template

    warnings, verification, extrapolation = [], None, np.zeros(1)
    if settings.misfit != "ignore":
        misfit = find_misfit(solution, estimate.matches, template.shape, terrain, found, start.deformed)
        if found:
            verification = verify(found, start, points[:: 1 + len(points) // _SHARE_POINTS], file_pixels)
            warnings += verification_warnings(verification, found, settings)
        warnings += misfit_warnings(misfit, points, solution, settings)
        if widen:
            uncertainty = replace(uncertainty, widening=widening(misfit, None if field else found))
            extrapolation = misfit.at(misfit.extrapolation, points)
    warnings += other_warnings(start, estimate, images, settings)

    values = np.sqrt(transform(uncertainty).variance(points)) * file_pixels
    sigma = np.full(overlap.shape, np.nan, np.float32)
    sigma[overlap] = values[: overlap.sum()]
    summary = SigmaSummary.of(values, settings.area_sigma)
    polynomial = PolynomialTransform(model, uncertainty, terrain)
    budget = _over_the_overlap(shared, polynomial, found, field is not None, extrapolation, points)
    return Accuracy(None, uncertainty, sigma, step, summary, warnings, verification, budget.scaled(file_pixels))


def _over_the_overlap(
    shared: ErrorBudget,
    polynomial: PolynomialTransform,
    found: FieldEstimate | None,
    followed: bool,
    extrapolation: np.ndarray,
    points: np.ndarray,
) -> ErrorBudget:
    """The `shared` terms, and those that vary, as root mean squares over template `points` (n, 2)."""
    model, uncertainty = polynomial.model, polynomial.uncertainty
    design = model.design(points, model.heights(points, polynomial.terrain))
    widened = float(np.mean(uncertainty.widening_at(points) ** 2))
    extrapolated = min(float(np.mean(extrapolation**2)), widened)
    local = float(found.field.sample(found.field.variance, points).mean()) if found else 0.0
    displaced = widened - extrapolated
    if not followed:  # the widening then holds the field's variance too
        local = min(local, displaced)
        displaced -= local
    return replace(
        shared,
        fit=math.sqrt(prediction_variance(design, uncertainty.covariance).mean()),
        displacement=math.sqrt(displaced),
        extrapolation=math.sqrt(extrapolated),
        local=math.sqrt(local),
    )
