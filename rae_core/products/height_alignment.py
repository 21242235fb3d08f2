"""The last stage of a pair of DEMs: their height differences refine the position, and give the correction in height."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.products.heights import PlacedDem, height_differences, without_field
from rae_core.products.measures import CIRCLE_95
from rae_core.products.registration import Registration
from rae_core.raster.masks.exclusion import Mask
from rae_core.stages.vertical.align import align_heights, height_range, scatter_left
from rae_core.stages.vertical.constants import VERTICAL
from rae_core.stages.vertical.differences import Differences
from rae_core.stages.vertical.record import Mode, Vertical
from rae_core.stages.vertical.refine import plan_step
from rae_core.stages.vertical.surface import SurfaceProblem


@dataclass(frozen=True)
class HeightComparison:
    """Two DEMs. The template's registration is the one that matching gave, and `stable` is that of the job."""

    reference: PlacedDem
    template: PlacedDem
    stable: Mask | None
    seed: int

    @property
    def matched(self) -> Registration:
        assert self.template.registration is not None
        return self.template.registration

    def under(self, registration: Registration) -> SurfaceProblem | None:
        """The differences under a registration; None if there are too few."""
        found = height_differences(self.reference, replace(self.template, registration=registration), self.stable)
        return SurfaceProblem(found, self.seed) if found else None

    def refined(self, problem: SurfaceProblem, shift_only: bool = False) -> tuple[Registration, SurfaceProblem] | None:
        """The registration that the matched one's differences call for, and its own; None if they would not improve it.

        Noise in the slopes makes each step too short, so it is repeated while it helps.
        """
        if self.matched.field or self.matched.geometry.needs_heights:
            return None
        registration = self.matched
        for _ in range(VERTICAL.most_steps):
            stepped = self._stepped(registration, problem, shift_only)
            if not (stepped and (left := self.under(stepped))):
                break
            registration, problem = stepped, left
        return None if registration is self.matched else (registration, problem)

    def _stepped(self, present: Registration, problem: SurfaceProblem, shift_only: bool) -> Registration | None:
        """Either method has biases of its own, so the 95 % circle grows to hold the matched answer too."""
        geometry = self.matched.geometry
        terms = geometry.model.design(problem.found.points, np.zeros(0))
        free = 1 if shift_only else terms.shape[1]
        if (step := plan_step(problem, terms[:, :free])) is None:
            return None
        corners = lattice(geometry.reference.grid.shape, 3)
        to_working = affine.linear_part(affine.fit(geometry.reference.to_file(corners), corners))
        change = present.geometry.model.parameters - geometry.model.parameters
        change[:free] += step @ to_working.T
        if np.abs(terms @ change).max() > VERTICAL.farthest:
            return None
        covariance = geometry.uncertainty.covariance + change @ change.T / CIRCLE_95**2
        return Registration(
            replace(
                geometry,
                model=geometry.model.with_parameters(geometry.model.parameters + change),
                uncertainty=replace(geometry.uncertainty, covariance=covariance),
            )
        )

    def align(self, registration: Registration, problem: SurfaceProblem, mode: Mode) -> tuple[Vertical, str | None]:
        """The correction in height under a registration, and a warning of any structure that it leaves."""
        transform, pixels = without_field(registration).transform, registration.file_pixels
        steps = registration.geometry.template.steps()
        vertical, warning = align_heights(problem, lambda points: transform.variance(points) * pixels**2, steps, mode)
        points = problem.cells.means(problem.found.points, np.ones(len(problem.found.points)))
        moves = transform.forward(points) - without_field(self.matched).transform.forward(points)
        vertical = replace(
            vertical,
            refined=math.sqrt(np.mean(np.sum(moves**2, axis=-1))) * pixels,
            scatter=scatter_left(problem, vertical, self.reference.source.georeference.steps()),
        )
        return (self._beside_all_ground(vertical, problem.found) if self.stable else vertical), warning

    def _beside_all_ground(self, vertical: Vertical, on_stable: Differences) -> Vertical:
        """The share that is stable, and the range that tells a DEM from other rasters, are of all the ground."""
        everywhere = height_differences(self.reference, self.template) or on_stable
        share = vertical.stable_share * min(on_stable.area / everywhere.area, 1)
        return replace(vertical, stable_share=share, heights=height_range(everywhere))
