"""σ_reg over the overlap (paper, section 3.6), its summary, and the verdict."""

import math
from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import mesh
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.terrain import Terrain
from rae_core.matching.dense.refine import FieldProblem
from rae_core.model.field import FieldEstimate, FieldTransform
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.model.transform import PolynomialTransform, Transform
from rae_core.model.uncertainty import Uncertainty
from rae_core.settings import AccuracySettings
from rae_core.stages.accuracy.allowance import allowance
from rae_core.stages.accuracy.misfit import find_misfit
from rae_core.stages.accuracy.record import Accuracy, SigmaSummary
from rae_core.stages.accuracy.verification import verify
from rae_core.stages.accuracy.warnings import misfit_warnings, other_warnings, verification_warnings
from rae_core.stages.accuracy.widening import widening

_MAP_NODES, _SHARE_POINTS = 300**2, 20_000


def map_accuracy(
    start: CoarseAlignment,
    estimate: RoundState,
    images: tuple[WorkingImage, WorkingImage],
    terrain: Terrain | None,
    height_sigma: float,
    file_pixels: float,
    settings: AccuracySettings,
    field: FieldEstimate | None = None,
) -> Accuracy:
    """σ² = e·R_c·eᵀ + allowance² + widening², and the variance of the `field` if the result has one.

    Without a field the polynomial is checked against a quick one, whose displacement goes into the widening.
    `height_sigma` is the noise of the terrain in metres, and `file_pixels` the number of reference file
    pixels per working pixel.
    """
    solution = estimate.solution
    if solution is None:
        return Accuracy(estimate.refusal)
    (reference, template), model, widen = images, solution.fit.model, settings.misfit == "widen"
    step = math.ceil(math.sqrt(math.prod(reference.shape) / _MAP_NODES))
    pixels = mesh(*(np.arange(0, side, step) + 0.5 for side in reference.shape[::-1]))
    from_heights = height_sigma * math.hypot(*model.relief.lean) / math.sqrt(2) if model.relief else 0.0
    checked = settings.misfit != "ignore" and start.survey
    found = field or (FieldProblem(images, terrain, start, solution).check() if checked else None)
    shared = allowance(start, estimate, solution, found.field if found and (field or widen) else None)
    unsettled = estimate.moved if widen and not estimate.finished else 0.0
    budget = replace(shared, height_noise=from_heights, unsettled=unsettled)
    floor = budget.total
    uncertainty = Uncertainty(solution.fit.covariance, floor, np.zeros((2, 2)), template.shape)

    def transform(uncertainty: Uncertainty) -> Transform:
        polynomial = PolynomialTransform(model, uncertainty, terrain)
        return FieldTransform(polynomial, field.field) if field else polynomial

    points = transform(uncertainty).inverse(pixels)
    overlap = reference.covers(pixels) & template.covers(points)
    points = points[overlap] if overlap.any() else estimate.matches.template

    warnings, verification = [], None
    if settings.misfit != "ignore":
        misfit = find_misfit(solution, estimate.matches, template.shape, terrain, found, start.deformed)
        if found:
            verification = verify(found, points[:: 1 + len(points) // _SHARE_POINTS], file_pixels)
            warnings += verification_warnings(verification, found, settings)
        warnings += misfit_warnings(misfit, points, solution, settings)
        if widen:
            uncertainty = replace(uncertainty, widening=widening(misfit, None if field else found))
    warnings += other_warnings(start, estimate, images, settings)

    values = np.sqrt(transform(uncertainty).variance(points)) * file_pixels
    sigma = np.full(overlap.shape, np.nan, np.float32)
    sigma[overlap] = values[: overlap.sum()]
    summary = SigmaSummary.of(values, settings.area_sigma)
    refusal = None
    if settings.max_sigma is not None and summary.maximum > settings.max_sigma:
        refusal = (
            f"Sigma reaches {summary.maximum:.3g} px (mean {summary.mean:.3g}), and --max-sigma demands "
            f"{settings.max_sigma:g} px everywhere. Relax it, crop the images, or change --order or --model."
        )
    design = model.design(points, model.heights(points, terrain))
    budget = replace(
        budget,
        fit=math.sqrt(prediction_variance(design, uncertainty.covariance).mean()),
        displacement=math.sqrt(np.mean(uncertainty.widening_at(points) ** 2)),
        local=math.sqrt(field.field.sample(field.field.variance, points).mean()) if field else 0.0,
    )
    return Accuracy(refusal, uncertainty, sigma, step, summary, warnings, verification, budget.scaled(file_pixels))
