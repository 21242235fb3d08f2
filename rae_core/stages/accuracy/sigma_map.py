"""σ_reg over the overlap (paper, section 3.6), its ledger and its summary."""

import math
from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import lattice, mesh
from rae_core.geometry.interpolation import between_corners
from rae_core.model.calibration import Calibration
from rae_core.model.field import FieldEstimate, FieldTransform
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.model.transform import PolynomialTransform, Transform
from rae_core.model.uncertainty import Uncertainty
from rae_core.settings import AccuracySettings
from rae_core.stages.accuracy.allowance import allowance
from rae_core.stages.accuracy.extrapolation import extrapolation
from rae_core.stages.accuracy.record import Accuracy, SigmaSummary
from rae_core.stages.accuracy.verification import verify
from rae_core.stages.accuracy.warnings import coverage_warnings, other_warnings, verification_warnings
from rae_core.stages.accuracy.widening import unfollowed

_MAP_NODES, _SHARE_POINTS = 300**2, 20_000
_FINEST_STEP = 2  # pixels: no field has smaller cells


def map_accuracy(
    pair: Pair,
    start: CoarseAlignment,
    estimate: RoundState,
    checked: FieldEstimate | None,
    height_sigma: float,
    file_pixels: float,
    settings: AccuracySettings,
    calibration: Calibration,
) -> Accuracy:
    """σ² = e·R_c·eᵀ + allowance² + widening², and the variance of the field if the result follows one.

    `checked` is the field of `--model field`, or the one that the polynomial was checked against. `height_sigma` is
    the noise of the pair's terrain in metres, and a working pixel is `file_pixels` of the reference file. Of the
    `pair`, only the coverage is read.
    """
    solution = estimate.solution
    if solution is None:
        return Accuracy(estimate.refusal)
    model, shape, widen = solution.fit.model, pair.template.shape, settings.misfit == "widen"
    followed = checked if settings.model == "field" else None
    ledger = allowance(start, estimate, solution, checked.field if checked and (followed or widen) else None)
    ledger = ledger.add("height_noise", (height_sigma * math.hypot(*model.relief.lean)) ** 2 / 2 if model.relief else 0)
    ledger = ledger.add("unsettled", estimate.moved**2 if widen and not estimate.finished else 0)
    ledger = ledger.weighted(calibration.weights)
    covariance = solution.fit.covariance * calibration.weight("fit")
    uncertainty = Uncertainty(covariance, ledger.sigma, np.zeros((2, 2)), shape)

    def transform(uncertainty: Uncertainty) -> Transform:
        polynomial = PolynomialTransform(model, uncertainty, pair.terrain)
        return FieldTransform(polynomial, followed.field) if followed else polynomial

    step = max(math.ceil(math.sqrt(math.prod(pair.reference.shape) / _MAP_NODES)), _FINEST_STEP)
    pixels = mesh(*(np.arange(0, side, step) + 0.5 for side in pair.reference.shape[::-1]))
    points = transform(uncertainty).inverse(pixels)
    overlap = pair.reference.covers(pixels) & pair.template.covers(points)
    points = points.reshape(-1, 2).compress(overlap.ravel(), axis=0) if overlap.any() else estimate.matches.template
    some = points[:: 1 + len(points) // _SHARE_POINTS]
    design = model.design(some, model.heights(some, pair.terrain))
    ledger = ledger.add("fit", prediction_variance(design, covariance).mean())
    if followed:
        ledger += followed.variances_at(some).each(np.mean)

    warnings, verification = [], None
    if checked and settings.misfit != "ignore":
        verification = verify(checked, start, some, file_pixels)
        extrapolated, uncovered = extrapolation(pair, solution, estimate.matches, checked)
        warnings += verification_warnings(verification, checked, settings)
        warnings += coverage_warnings(float(between_corners(uncovered * 1.0, some, shape).mean()), settings)
        if widen:
            widening = extrapolated * calibration.weight("extrapolation")
            ledger = ledger.add("extrapolation", between_corners(widening, some, shape).mean())
            if not followed:
                missed, terms = unfollowed(checked, shape, some, calibration)
                ledger += terms.each(np.mean).scaled_to(np.mean(between_corners(np.sqrt(missed), some, shape) ** 2))
                widening = missed + between_corners(widening, lattice(shape, len(missed)), shape).reshape(missed.shape)
            uncertainty = replace(uncertainty, widening=np.sqrt(widening).round(4))
    warnings += other_warnings(start, estimate, pair, settings)

    values = np.sqrt(transform(uncertainty).variance(points)) * file_pixels
    sigma = np.full(overlap.shape, np.nan, np.float32)
    sigma[overlap] = values[: overlap.sum()]
    summary, ledger = SigmaSummary.of(values, settings.area_sigma), ledger.each(lambda term: term * file_pixels**2)
    return Accuracy(None, uncertainty, sigma, step, summary, warnings, verification, ledger.budget(), ledger.terms())
