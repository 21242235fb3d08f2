"""Stage 7: σ_reg over the overlap (paper, section 3.6), its summary, and the verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from rae_core.geometry.grid import lattice, mesh
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.model.transform import PolynomialTransform
from rae_core.model.uncertainty import Uncertainty
from rae_core.settings import AccuracySettings
from rae_core.stages.accuracy.constants import ACCURACY

if TYPE_CHECKING:
    from rae_core.imaging.image import WorkingImage
    from rae_core.imaging.terrain import Terrain

_MAP_NODES = 300**2
_RAW_HEIGHTS = (
    "Raw heights were matched against an image, as in the paper. That can be off by pixels, which sigma does not "
    "show. The default preset shades the DEM and fits its relief."
)


@dataclass(frozen=True)
class SigmaSummary:
    """Sigma per axis over the overlap, and the share of the overlap where it is under `area_sigma`."""

    minimum: float
    mean: float
    maximum: float
    area_sigma: float
    area_share: float

    @property
    def ce90(self) -> float:
        """The radius that holds 90 % of a round Gaussian error of the mean sigma."""
        return math.sqrt(-2 * math.log(0.1)) * self.mean

    def scaled(self, factor: float) -> SigmaSummary:
        """In another unit of length."""
        minimum, mean, maximum, area = (factor * x for x in (self.minimum, self.mean, self.maximum, self.area_sigma))
        return SigmaSummary(minimum, mean, maximum, area, self.area_share)


@dataclass(frozen=True)
class Accuracy:
    """`sigma_map` (rows, cols) is in pixels of the reference file, and NaN outside the overlap.

    It is taken at every `step`-th pixel of the reference's working grid; `uncertainty` gives it anywhere.
    """

    refusal: str | None
    uncertainty: Uncertainty | None = None
    sigma_map: np.ndarray | None = None
    step: int = 1
    summary: SigmaSummary | None = None
    warnings: list[str] = field(default_factory=list)


def map_accuracy(
    start: CoarseAlignment,
    estimate: RoundState,
    images: tuple[WorkingImage, WorkingImage],
    terrain: Terrain | None,
    height_sigma: float,
    file_pixels: float,
    settings: AccuracySettings,
) -> Accuracy:
    """σ_reg = √(e·R_c·eᵀ) over the overlap (paper, section 3.6), with the allowance and the widening.

    `height_sigma` is the noise of the terrain in metres, and `file_pixels` the number of reference file
    pixels per working pixel.
    """
    solution = estimate.solution
    if solution is None:
        return Accuracy(estimate.refusal)
    (reference, template), model = images, solution.fit.model
    step = math.ceil(math.sqrt(math.prod(reference.shape) / _MAP_NODES))
    pixels = mesh(*(np.arange(0, side, step) + 0.5 for side in reference.shape[::-1]))
    points = model.to_template(pixels, terrain)
    overlap = reference.covers(pixels) & template.covers(points)
    points = points[overlap] if overlap.any() else estimate.matches.template

    from_heights = height_sigma * math.hypot(*model.relief.lean) / math.sqrt(2) if model.relief else 0.0
    unsettled = 0.0 if estimate.finished or settings.misfit != "widen" else estimate.moved
    uncertainty = Uncertainty(
        solution.fit.covariance, math.hypot(solution.floor, from_heights, unsettled), np.zeros((2, 2)), template.shape
    )
    warnings: list[str] = []
    if settings.misfit != "ignore":
        widen = settings.misfit == "widen"
        widened, warnings = _widened(uncertainty, estimate, points, terrain, "widened" if widen else "too small")
        uncertainty = widened if widen else uncertainty
    if not estimate.finished:
        sigma_is = "includes" if unsettled else "does not include"
        warnings.append(
            f"The rounds ended before the model had settled: the last one moved it by {estimate.moved:.2g} working "
            f"pixels, which sigma {sigma_is}. A smaller --first-batch or --batch-growth gives more rounds."
        )
    values = np.sqrt(PolynomialTransform(model, uncertainty, terrain).variance(points)) * file_pixels
    sigma = np.full(overlap.shape, np.nan, np.float32)
    sigma[overlap] = values[: overlap.sum()]
    under = float(np.mean(values < settings.area_sigma))
    summary = SigmaSummary(float(values.min()), float(values.mean()), float(values.max()), settings.area_sigma, under)

    refusal = None
    if settings.max_sigma is not None and summary.maximum > settings.max_sigma:
        refusal = (
            f"Sigma reaches {summary.maximum:.3g} px (mean {summary.mean:.3g}), and --max-sigma demands "
            f"{settings.max_sigma:g} px everywhere. Relax it, crop to the accurate part, or try another --order."
        )
    if (
        refusal is None
        and start.comparison.features == "intensity"
        and [reference.kind, template.kind].count("dem") == 1
    ):
        warnings.append(_RAW_HEIGHTS)
    return Accuracy(refusal, uncertainty, sigma, step, summary, warnings)


def _widened(
    uncertainty: Uncertainty, estimate: RoundState, overlap: np.ndarray, terrain: Terrain | None, sigma_is: str
) -> tuple[Uncertainty, list[str]]:
    """The uncertainty with its widening, and warnings that say what `sigma_is` in those places."""
    from rae_core.stages.accuracy.misfit import find_misfit

    assert estimate.solution is not None
    nodes, shape = (
        lattice(uncertainty.shape, ACCURACY.widening_nodes),
        (ACCURACY.widening_nodes, ACCURACY.widening_nodes),
    )
    guide = estimate.solution.guide.model
    misfit = find_misfit(estimate.solution, estimate.matches, nodes, guide.heights(nodes, terrain))

    def in_overlap(values: np.ndarray) -> np.ndarray:
        return replace(uncertainty, widening=values.reshape(shape).astype(float)).widening_at(overlap[::7])

    warnings, residual, uncovered = (
        [],
        in_overlap(misfit.residual),
        float(in_overlap(misfit.uncovered).mean()),
    )
    if (share := float(np.mean(residual > ACCURACY.warn_pixels))) > ACCURACY.warn_misfit:
        higher = guide.order > estimate.solution.fit.model.order
        remedy = "Try --order auto." if higher else "Try --dem or --order auto, or mask ground that moved."
        warnings.append(
            f"The model does not fit {share:.0%} of the overlap, by up to {residual.max() * 2**0.5:.2g} working "
            f"pixels; sigma is {sigma_is} there. {remedy}"
        )
    if misfit.fine > ACCURACY.warn_pixels:
        warnings.append(
            f"The model does not fit in detail: neighbouring matches share errors of over {misfit.fine:.2g} working "
            f"pixels, as relief would cause. Sigma is {sigma_is} everywhere. A --dem may help."
        )
    if uncovered > ACCURACY.warn_uncovered:
        warnings.append(
            f"The matches cover only {1 - uncovered:.0%} of the overlap. The rest is extrapolated, and sigma is "
            f"{sigma_is} there."
        )
    return replace(
        uncertainty,
        widening=np.hypot(np.maximum(misfit.residual, misfit.fine), misfit.extrapolation).reshape(shape),
    ), warnings
