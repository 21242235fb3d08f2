"""The passes of `--model field`, between stages 6 and 7."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.passes import field_passes, overlap_bound
from rae_core.matching.detail.constants import DETAIL
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment, RoundState
from rae_tasks.planning.job import Job
from rae_tasks.stages.base import NumberParameter, Stage
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.em import EMEstimation
from rae_tasks.stages.pair import PairImages

if TYPE_CHECKING:
    from rae_core.matching.dense.evidence import Evidence
    from rae_core.matching.detail.estimate import Detail
    from rae_core.matching.field import FieldProblem


def last_pass(job: Job) -> int:
    """The number of the pass that adds the detail. Those before it pool cells of 8 pixels."""
    return len(field_passes(overlap_bound(job.reference.frame.grid.shape, job.template.frame.grid.shape)))


def motion_reach(job: Job) -> float | None:
    """`--max-motion` in working pixels."""
    stated = job.settings.accuracy.max_motion
    return stated and stated / job.reference.frame.file_pixels()


class _InPass(Stage):
    stage = "field"
    version = 10
    constants = FIELD, DETAIL, FRAGMENTS
    round: NumberParameter = NumberParameter(positional=False)

    def requires(self) -> dict[str, Any]:
        return {
            "start": CoarseRegistration(job=self.job),
            "estimate": EMEstimation(job=self.job, round=len(self.job.rounds) - 1),
            "previous": [FieldEstimation(job=self.job, round=self.round - 1)] if self.round else [],
            **PairImages(self.job).tasks,
        }

    def uses(self) -> Any:
        return self.round, self.is_last and self.job.settings.accuracy.max_motion

    @property
    def is_last(self) -> bool:
        return self.round == last_pass(self.job)

    @property
    def shards(self) -> int:
        return self.job.shards_of(0)

    def problem(self, files: ExitStack) -> FieldProblem | None:
        """None if the pair was refused."""
        from rae_core.matching.field import FieldProblem

        inputs, pair = self.input(), PairImages(self.job)
        start, solution = inputs["start"].load(CoarseAlignment), inputs["estimate"].load(RoundState).solution
        if solution is None:
            return None
        terrain = pair.terrain(files, start.model.relief or solution.fit.model.relief)
        return FieldProblem(pair.open(files), terrain, start, solution)

    def previous(self) -> FieldEstimate | None:
        return self.input()["previous"][0].load(FieldEstimate) if self.round else None


class FieldMatching(_InPass):
    """Measure the displacement of every cell."""

    shard: NumberParameter = NumberParameter(positional=False)

    @property
    def suffix(self) -> str:
        return f"-round{self.round}-shard{self.shard}of{self.shards}"

    def compute(self, files: ExitStack) -> Evidence | Detail:
        from rae_core.matching.dense.evidence import Evidence

        problem, previous = self.problem(files), self.previous()
        if problem is None:
            return Evidence.none(0, 0)
        if previous and self.is_last:
            return problem.measure_detail(previous, motion_reach(self.job), self.shard, self.shards)
        return problem.measure(previous, self.round, self.shard, self.shards)


class FieldEstimation(_InPass):
    """Fit the displacement field."""

    def requires(self) -> dict[str, Any]:
        shards = [FieldMatching(job=self.job, round=self.round, shard=shard) for shard in range(self.shards)]
        return super().requires() | {"shards": shards}

    @property
    def suffix(self) -> str:
        return f"-round{self.round}"

    def compute(self, files: ExitStack) -> FieldEstimate:
        from rae_core.matching.dense.evidence import Evidence
        from rae_core.matching.detail.estimate import Detail

        problem, previous, shards = self.problem(files), self.previous(), self.input()["shards"]
        if problem is None:
            return FieldEstimate.zero((0, 0), 1)
        if previous and self.is_last:
            return problem.with_detail(previous, [target.load(Detail) for target in shards])
        return problem.fit(previous, self.round, [target.load(Evidence) for target in shards])
