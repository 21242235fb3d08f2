"""Further attempts at a pair, where its pixels show that the plan from its headers may be wrong.

Most pairs need only the first. Each attempt is an ordinary job, so its stages are cached and shared.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from rae_core.errors import InputError
from rae_core.products.review import Outcome, Revision, better, revisions
from rae_core.stages.relief.record import Reading
from rae_tasks.outputs.stage_outputs import StageOutputs, final_stages
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import ROLES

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
        best = _widened(self.first)
        if not best.finished:
            return best.job
        if best.outcome.start.refusal and self.farther and (farther := self.farther()):
            return farther.current()
        for propose in revisions():
            revision = propose(best.outcome)
            if revision is None:
                continue
            job = self._revised(best.job, revision)
            if job is None:
                warnings = [_FINER_THAN_TRUE.format(revision.true_pixel)] * (revision.binding and not self.replan)
                best = _Attempt(replace(best.job, warnings=best.job.warnings + warnings))
                continue
            is_retry = bool(best.outcome.start.refusal) and not revision.binding
            trial = _widened(job.marked(is_retry=is_retry))
            if not trial.finished:
                return trial.job
            if better(trial.outcome, best.outcome, revision):
                best = trial
        return best.job

    def _revised(self, job: Job, revision: Revision) -> Job | None:
        readings = [job.image(role).reading for role in ROLES]
        if revision.true_pixel:
            if self.replan is None:
                return None
            try:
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


def _widened(job: Job) -> "_Attempt":
    """The attempt at a job, or at its wider one if the first found no start."""
    attempt = _Attempt(job)
    return _Attempt(job.wider) if job.wider and attempt.finished and attempt.outcome.start.refusal else attempt


@dataclass(frozen=True)
class _Attempt:
    job: Job

    @property
    def finished(self) -> bool:
        return all(task.complete() for task in final_stages(self.job).values())

    @cached_property
    def outcome(self) -> Outcome:
        outputs = StageOutputs.load(self.job)
        bands = outputs.prepared["reference"], outputs.prepared["template"]
        # The acceptance policy judges only the best attempt, so it cannot change which that is.
        return Outcome(bands, outputs.start, outputs.estimate, outputs.accuracy.refusal is None)
