"""Stage 3."""

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rae_tasks.planning.options import ROLES
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.start import StartSearch

if TYPE_CHECKING:
    from rae_core.stages.coarse.problem import Problem, Suggestions


class CoarseRegistration(StartSearch):
    """Find the start."""

    def requires(self) -> dict[str, Any]:
        return PairImages(self.job).tasks | PairImages(self.job).stable_task

    def uses(self) -> Any:
        job = self.job
        suggestions = job.points, job.matches, self._tries_keypoints, job.rectification
        return self.extent, job.is_retry, suggestions, job.settings.coarse

    def problem(self, files: ExitStack) -> "Problem":
        from rae_core.stages.coarse.problem import Problem

        job, images = self.job, PairImages(self.job)
        pair, stated = self.open_pair(files)
        pair = replace(pair, stable=images.stable(files))
        if job.settings.coarse.fit_relief == "auto" and (heights := images.heights()):
            pair, stated = replace(pair, terrain=heights.terrain(files)), replace(stated, terrain_under=heights.under)
        return Problem(
            pair,
            stated,
            job.initial,
            job.max_shift,
            self.limits,
            job.settings.coarse,
            may_widen=job.wider is None,
            explains=not (job.is_retry or job.rectification),
            plain_has_failed=job.is_retry and "dem" in (job.reference.reading.assumed, job.template.reading.assumed),
            swept=job.rectification.swept if job.rectification else None,
            suggestions=self._suggestions(),
        )

    @property
    def _tries_keypoints(self) -> bool:
        """For a picture, unless only a shift is wanted."""
        is_picture = self.job.template.source.georeference.method == "none"
        return is_picture and self.job.settings.can_rectify

    def _suggestions(self) -> "Suggestions":
        from rae_core.stages.coarse.problem import Suggestions

        reference, template = (self.requires()[role].load().frame for role in ROLES)

        def in_working(pairs: np.ndarray | None) -> np.ndarray | None:
            if pairs is None:
                return None
            own = template.to_working_at(pairs[:, :2], template.datum)
            pairs = np.hstack([own, reference.to_working_at(pairs[:, 2:], reference.datum)])
            return pairs[np.isfinite(pairs).all(axis=1)]

        return Suggestions(in_working(self.job.points), in_working(self.job.matches), self._tries_keypoints)
