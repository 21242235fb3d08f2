"""Stage 7: σ_reg over the overlap (paper, section 3.6), its summary, and the verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from rae_core.geometry.grid import lattice, mesh
from rae_core.model.records import RoundState
from rae_core.model.uncertainty import Uncertainty
from rae_core.settings import AccuracySettings

if TYPE_CHECKING:
    from rae_core.imaging.image import WorkingImage
    from rae_core.imaging.terrain import Terrain

CE90_PER_SIGMA = math.sqrt(-2 * math.log(0.1))
_MAP_NODES = 300**2
_WIDENING_NODES = 33
_WARN_PIXELS, _WARN_MISFIT, _WARN_UNCOVERED = 0.15, 0.05, 0.1  # the last two are shares of the overlap


@dataclass(frozen=True)
class SigmaSummary:
    """Sigma per axis over the overlap, and the share of the overlap where it is under `area_sigma`."""

    minimum: float
    mean: float
    maximum: float
    area_sigma: float
    area_share: float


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
    estimate: RoundState,
    images: tuple[WorkingImage, WorkingImage],
    terrain: Terrain | None,
    height_sigma: float,
    file_pixels: float,
    settings: AccuracySettings,
) -> Accuracy:
    """`height_sigma` is the noise of the terrain in metres, and `file_pixels` the number of reference file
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
    uncertainty = Uncertainty(
        solution.fit.covariance, math.hypot(solution.floor, from_heights), np.zeros((2, 2)), template.shape
    )
    warnings: list[str] = []
    if settings.misfit != "ignore":
        widen = settings.misfit == "widen"
        widened, warnings = _widened(uncertainty, estimate, points, terrain, "widened" if widen else "too small")
        uncertainty = widened if widen else uncertainty
    values = uncertainty.sigma(model, points, model.heights(points, terrain)) * file_pixels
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
    return Accuracy(refusal, uncertainty, sigma, step, summary, warnings)


def _widened(
    uncertainty: Uncertainty, estimate: RoundState, overlap: np.ndarray, terrain: Terrain | None, sigma_is: str
) -> tuple[Uncertainty, list[str]]:
    """The uncertainty with its widening, and warnings that say what `sigma_is` in those places."""
    from rae_core.stages.accuracy.misfit import find_misfit

    assert estimate.solution is not None
    nodes, shape = lattice(uncertainty.shape, _WIDENING_NODES), (_WIDENING_NODES, _WIDENING_NODES)
    guide = estimate.solution.guide.model
    misfit = find_misfit(estimate.solution, estimate.matches, nodes, guide.heights(nodes, terrain))

    def in_overlap(values: np.ndarray) -> np.ndarray:
        return replace(uncertainty, widening=values.reshape(shape).astype(float)).widening_at(overlap[::7])

    warnings, residual, uncovered = (
        [],
        in_overlap(misfit.residual),
        float(in_overlap(misfit.uncovered).mean()),
    )
    if (share := float(np.mean(residual > _WARN_PIXELS))) > _WARN_MISFIT:
        higher = guide.polynomial.order > estimate.solution.fit.model.polynomial.order
        remedy = "Try --order auto." if higher else "Try --dem or --order auto, or mask ground that moved."
        warnings.append(
            f"The model does not fit {share:.0%} of the overlap, by up to {residual.max() * 2**0.5:.2g} working "
            f"pixels; sigma is {sigma_is} there. {remedy}"
        )
    if misfit.fine > _WARN_PIXELS:
        warnings.append(
            f"The model does not fit in detail: neighbouring matches share errors of over {misfit.fine:.2g} working "
            f"pixels, as relief would cause. Sigma is {sigma_is} everywhere. A --dem may help."
        )
    if uncovered > _WARN_UNCOVERED:
        warnings.append(
            f"The matches cover only {1 - uncovered:.0%} of the overlap. The rest is extrapolated, and sigma is "
            f"{sigma_is} there."
        )
    return replace(
        uncertainty,
        widening=np.hypot(np.maximum(misfit.residual, misfit.fine), misfit.extrapolation).reshape(shape),
    ), warnings
