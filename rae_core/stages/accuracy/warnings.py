"""What a person should know about a registration's accuracy, in sentences."""

from rae_core.model.field import FieldEstimate
from rae_core.model.pair import Pair
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.settings import AccuracySettings
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.record import Verification


def verification_warnings(shares: Verification, checked: FieldEstimate, settings: AccuracySettings) -> list[str]:
    warnings = []
    material = shares.displaced > ACCURACY.warn_misfit or (
        shares.displaced > ACCURACY.least_share and shares.largest > ACCURACY.warn_largest
    )
    if material and settings.model == "polynomial":
        cause = ""
        if checked.field.lines.any():
            cause = " Its rows jitter."
        elif checked.pieces.any():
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


def coverage_warnings(uncovered: float, settings: AccuracySettings) -> list[str]:
    """For the share of the overlap that lies far from any match."""
    if uncovered <= ACCURACY.warn_uncovered:
        return []
    return [
        f"The matches cover only {1 - uncovered:.0%} of the overlap. The rest is extrapolated, and sigma is "
        f"{_sigma_is(settings)} there."
    ]


def other_warnings(start: CoarseAlignment, estimate: RoundState, pair: Pair, settings: AccuracySettings) -> list[str]:
    warnings = []
    if start.datum == "thin stable":
        warnings.append(
            "The ground of --stable is too thin to be matched alone, so the ground within about "
            f"{estimate.batch.size + 8} working pixels of it also sets the position. Sigma does not hold its motion."
        )
    if estimate.solution and estimate.solution.whole:
        model = "a shift" if estimate.solution.whole == "shift" else "an affine"
        warnings.append(
            f"The images agree only as a whole, and no small fragment matches, so the result is {model} that is good "
            "to pixels and not to a fraction of one. It aligns whatever has the most edges: in a town, the roofs."
        )
    if not estimate.finished:
        warnings.append(
            f"The rounds ended before the model had settled: the last one moved it by {estimate.moved:.2g} working "
            f"pixels. Sigma is {_sigma_is(settings)}. A smaller --first-batch or --batch-growth gives more rounds."
        )
    if start.comparison.features == "intensity" and pair.shaded:
        warnings.append(
            "Raw heights were matched against an image, as in the paper. That can be off by pixels, which sigma does "
            "not show. The default preset shades the DEM and fits its relief."
        )
    return warnings


def _sigma_is(settings: AccuracySettings) -> str:
    return "widened" if settings.misfit == "widen" else "too small"
