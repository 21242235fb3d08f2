"""Further attempts at a pair, where its pixels show that the plan from its headers may be wrong.

Most pairs need only the first. Each attempt is an ordinary job, so its stages are cached and shared.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry import homography
from rae_core.products.review import Outcome, Revision, better, revisions
from rae_core.stages.relief.record import Reading
from rae_tasks.outputs.stage_outputs import StageOutputs, final_stages
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES
from rae_tasks.planning.rectified import placement_of, rectified
from rae_tasks.workflows.copied import CopiedGround

_FINER_THAN_TRUE = (
    "Both images were upsampled or compressed in blocks, and their pixel grids may hold the match, which sigma "
    "does not cover. Drop --resolution, or give at least {:.3g}."
)


@dataclass(frozen=True)
class Attempts:
    """`first` is the job that the headers give. `replan` gives it for a true pixel size, unless the user chose one.

    `farther` gives the attempts on more of a library's tiles, if it has more, for a scene that is not found nearby.
    """

    first: Job
    replan: Callable[[float], Job] | None
    farther: "Callable[[], Attempts | None] | None" = None

    def current(self) -> Job:
        """The next job whose stages must run, or the best one once none is left."""
        if self.first.altimetry:
            return self.first
        best = self._followed(self.first)
        if not best.finished:
            return best.job
        if best.outcome.start.refusal and self.farther and (farther := self.farther()):
            return farther.current()
        for propose in revisions():
            revision = propose(best.outcome)
            if revision is None:
                continue
            job = self._revised(best, revision)
            if job is None:
                warnings = [_FINER_THAN_TRUE.format(revision.true_pixel)] * (revision.binding and not self.replan)
                best = _Attempt(replace(best.job, warnings=best.job.warnings + warnings))
                continue
            is_retry = bool(best.outcome.start.refusal) and not revision.binding
            trial = self._followed(job.marked(is_retry=is_retry))
            if not trial.finished:
                return trial.job
            if better(trial.outcome, best.outcome, revision):
                best = trial
        return self._without_copies(best)

    def _without_copies(self, best: "_Attempt") -> Job:
        if best.job not in self._copied:  # it reads a sample of both files
            self._copied[best.job] = CopiedGround.of(best.job, best.outcome)
        if (copied := self._copied[best.job]) is None:
            return best.job
        rest = self._followed(copied.left_out(best.job))
        if not rest.finished or copied.is_fill(best.job, rest.outcome, rest.outputs.accuracy.verification):
            return rest.job
        return copied.kept(best.job)

    @cached_property
    def _copied(self) -> dict[Job, CopiedGround | None]:
        return {}

    def _followed(self, job: Job) -> "_Attempt":
        """The attempt at a job; or at its wider one if it found no start; or at a rectified one if it found that."""
        attempt = _Attempt(job)
        if job.wider and attempt.finished and attempt.outcome.start.refusal and not attempt.outcome.start.homography:
            attempt = _Attempt(job.wider)
        if attempt.finished and (found := attempt.outcome.start.homography):
            ties = homography.overlap(found, *(frame.grid.shape for frame in attempt.outcome.frames[::-1]))
            with contextlib.suppress(InputError):  # too few pixels are left, which the attempt's refusal says
                return _Attempt(self._rectified(attempt, ties))
        return attempt

    def _rectified(self, attempt: "_Attempt", ties: np.ndarray) -> Job:
        placement = placement_of(attempt.outcome.frames, ties)
        return rectified(attempt.job, placement, attempt.outcome.start.swept, keeps_resolution=self.replan is None)

    def _revised(self, best: "_Attempt", revision: Revision) -> Job | None:
        job = best.job
        readings = [job.image(role).reading for role in ROLES]
        try:
            if revision.ties is not None:
                job = self._rectified(best, revision.ties)
            elif revision.true_pixel and self.replan is None:
                return None
            elif revision.true_pixel and job.rectification:
                job = rectified(job, job.template.source.georeference, 0.0, False, revision.true_pixel)
            elif revision.true_pixel and self.replan:
                job = self.replan(revision.true_pixel)
        except InputError:
            if revision.binding:
                raise
            return None
        return _read_anew(job, readings, revision)


def _read_anew(job: Job, readings: list[Reading], revision: Revision) -> Job:
    """With the revision made to the `readings` so far. The job's own detail goes with its resolution."""
    images: dict[str, Any] = {}
    for role, reading, changes in zip(ROLES, readings, revision.readings, strict=True):
        image = job.image(role)
        images[role] = replace(image, reading=replace(reading, **{"detail": image.reading.detail, **changes}))
    return replace(job, **images, wider=job.wider and _read_anew(job.wider, readings, revision))


@dataclass(frozen=True)
class _Attempt:
    job: Job

    @property
    def finished(self) -> bool:
        return all(task.complete() for task in final_stages(self.job).values())

    @cached_property
    def outputs(self) -> StageOutputs:
        return StageOutputs.load(self.job)

    @cached_property
    def outcome(self) -> Outcome:
        outputs = self.outputs
        bands = outputs.prepared["reference"], outputs.prepared["template"]
        # The acceptance policy judges only the best attempt, so it cannot change which that is.
        hints = self.job.reference.reading.hint, self.job.template.reading.hint
        return Outcome(bands, outputs.start, outputs.estimate, outputs.accuracy.refusal is None, hints)
