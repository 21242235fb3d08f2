"""What a person should know about a registration's accuracy, in sentences."""

import numpy as np

from rae_core.imaging.image import WorkingImage
from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment, InlierSolution, RoundState
from rae_core.settings import AccuracySettings
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.misfit import Misfit
from rae_core.stages.accuracy.record import Verification


def verification_warnings(shares: Verification, found: FieldEstimate, settings: AccuracySettings) -> list[str]:
    warnings = []
    material = shares.displaced > ACCURACY.warn_misfit or (
        shares.displaced > ACCURACY.least_share and shares.largest > ACCURACY.warn_largest
    )
    if material and settings.model == "polynomial":
        cause = ""
        if found.field.lines.any():
            cause = " Its rows jitter."
        elif found.pieces.any():
            cause = " It seems to be a mosaic."
        warnings.append(
            f"The model does not fit {shares.displaced:.1%} of the overlap, by up to {shares.largest:.2g} px; sigma is "
            f"{_sigma_is(settings)} there.{cause} Follow it with --model field, or try --dem or --order auto."
        )
    if (
        shares.displaced > ACCURACY.mostly_displaced * shares.verified
        and settings.model == "field"
        and not shares.datum
    ):
        warnings.append(
            "No large part of the ground is stable, "
            "so the displacement is relative to the best polynomial, whose own shift is not in it."
        )
    if shares.unverified > ACCURACY.warn_unverified:
        warnings.append(
            f"The images match in detail on only {1 - shares.unverified:.0%} of the overlap. Elsewhere sigma holds "
            "what that part suggests."
        )
    return warnings


def misfit_warnings(
    misfit: Misfit, overlap: np.ndarray, solution: InlierSolution, settings: AccuracySettings
) -> list[str]:
    """At template points (n, 2) that fill the `overlap`."""
    warnings, residual, sigma_is = [], misfit.at(misfit.residual, overlap[::7]), _sigma_is(settings)
    if (share := float(np.mean(residual > ACCURACY.warn_pixels))) > ACCURACY.warn_misfit:
        higher = solution.guide.model.order > solution.fit.model.order
        remedy = (
            "Try --order auto." if higher else "Try --model field, --dem or --order auto, or mask ground that moved."
        )
        warnings.append(
            f"Matches leave the model on {share:.0%} of the overlap, by up to {residual.max() * 2**0.5:.2g} working "
            f"pixels; sigma is {sigma_is} there. {remedy}"
        )
    if misfit.fine > ACCURACY.warn_pixels:
        warnings.append(
            f"The model does not fit in detail: neighbouring matches share errors of over {misfit.fine:.2g} working "
            f"pixels, as relief would cause. Sigma is {sigma_is} everywhere. A --dem or --model field may help."
        )
    if (uncovered := float(misfit.at(misfit.uncovered, overlap[::7]).mean())) > ACCURACY.warn_uncovered:
        warnings.append(
            f"The matches cover only {1 - uncovered:.0%} of the overlap. The rest is extrapolated, and sigma is "
            f"{sigma_is} there."
        )
    return warnings


def other_warnings(
    start: CoarseAlignment, estimate: RoundState, images: tuple[WorkingImage, WorkingImage], settings: AccuracySettings
) -> list[str]:
    warnings = []
    if start.datum == "thin stable":
        warnings.append(
            "The ground of --stable is too thin to be matched alone, so the ground within about "
            f"{estimate.batch.size + 8} working pixels of it also sets the position. Sigma does not hold its motion."
        )
    if not estimate.finished:
        warnings.append(
            f"The rounds ended before the model had settled: the last one moved it by {estimate.moved:.2g} working "
            f"pixels. Sigma is {_sigma_is(settings)}. A smaller --first-batch or --batch-growth gives more rounds."
        )
    if start.comparison.features == "intensity" and [image.kind for image in images].count("dem") == 1:
        warnings.append(
            "Raw heights were matched against an image, as in the paper. That can be off by pixels, which sigma does "
            "not show. The default preset shades the DEM and fits its relief."
        )
    return warnings


def _sigma_is(settings: AccuracySettings) -> str:
    return "widened" if settings.misfit == "widen" else "too small"
