"""The one stage of a DEM whose reference is points."""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rae_core.model.polynomial_model import PolynomialModel
from rae_core.model.records import Cause
from rae_core.model.uncertainty import Uncertainty
from rae_core.products.registration import Geometry, Registration
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.record import Vertical
from rae_tasks.planning.job import Job
from rae_tasks.stages.base import Stage

if TYPE_CHECKING:
    from rae_core.products.point_alignment import PointComparison


@dataclass(frozen=True)
class AlignedPoints:
    """Of the points that were `given`, the `samples` (n, 6) were compared; docs/formats.md names their columns.

    Only a refusal has a `refusal` and its `cause`, and it has none of the fields after them.
    """

    given: int
    samples: np.ndarray
    refusal: str | None = None
    cause: Cause | None = None
    model: PolynomialModel | None = None
    uncertainty: Uncertainty | None = None
    vertical: Vertical | None = None
    warnings: list[str] = field(default_factory=list)


def geometry_on_points(job: Job, model: PolynomialModel, uncertainty: Uncertainty) -> Geometry:
    return Geometry(job.template.frame, job.template.frame, model, uncertainty, job.template.source.crs)


class PointAlignment(Stage):
    """Compare the heights with the points."""

    stage = "heights"
    version = 1
    constants = (VERTICAL,)

    @property
    def suffix(self) -> str:
        return "-points"

    def uses(self) -> Any:
        job = self.job
        assert job.altimetry is not None
        masks = [mask and mask.fingerprint for mask in (job.reference.mask, job.stable)]
        search = job.initial, job.max_shift, job.settings.em
        return job.altimetry.fingerprint, job.altimetry.column, job.template.content(), masks, search, job.vertical

    def compute(self, files: ExitStack) -> AlignedPoints:
        from rae_core.products.point_alignment import UnplacedError
        from rae_core.stages.vertical.align import align_heights, geoid_warning, scatter_left

        job, settings = self.job, self.job.settings.em
        given, comparison = self._comparison(files)
        try:
            placed = comparison.place(job.initial, job.max_shift, int(settings.order))
        except UnplacedError as refusal:
            unknown = np.full((len(comparison.heights), 2), np.nan)
            samples = np.column_stack([comparison.places, comparison.heights, comparison.before, unknown])
            return AlignedPoints(given, samples, str(refusal), refusal.cause)
        frame, problem = job.template.frame, placed.problem
        uncertainty = Uncertainty(placed.covariance, settings.sigma_floor, np.zeros((2, 2)), frame.grid.shape)
        registration = Registration(geometry_on_points(job, placed.model, uncertainty))

        def variance(points: np.ndarray) -> np.ndarray:
            return registration.transform.variance(points) * registration.file_pixels**2

        vertical, structure = align_heights(problem, variance, frame.steps(), job.vertical)
        vertical = replace(vertical, scatter=scatter_left(problem, vertical, frame.georeference.steps()))
        on_dem, found = comparison.at(placed.model)
        after = vertical.plane.corrected(found.heights + found.after, found.points) - found.heights
        used = problem.fit(vertical.shapes).ground.weight > 0
        samples = np.column_stack([comparison.places[on_dem], found.heights, found.before, after, used])
        warnings = list(filter(None, [geoid_warning(vertical), structure]))
        return AlignedPoints(given, samples, None, None, placed.model, uncertainty, vertical, warnings)

    def _comparison(self, files: ExitStack) -> tuple[int, "PointComparison"]:
        """The number of points that were given, and those of them to compare."""
        from rae_core.products.heights import PlacedDem
        from rae_core.products.point_alignment import PointComparison, usable_points
        from rae_core.raster.masks.exclusion import open_mask
        from rae_core.raster.stores.fingerprint import check_unchanged
        from rae_core.raster.vectors.points import read_points

        job, image, points = self.job, self.job.template, self.job.altimetry
        assert points is not None
        ground, heights = read_points(points, image.source.georeference, image.frame.grid.crs)
        check_unchanged(points.name, points.files, "", points.fingerprint)
        places, seed = image.frame.grid.to_pixels(ground), job.settings.em.seed
        covers = [files.enter_context(open_mask(mask)) for mask in (job.reference.mask, job.stable) if mask]
        chosen = usable_points(image.frame, places, job.max_shift, covers, points.name, seed)
        dem = files.enter_context(PlacedDem(image.source, image.mask).open(masked=True))
        return len(heights), PointComparison(dem, image.frame, places[chosen], heights[chosen], seed)
