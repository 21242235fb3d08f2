"""Between stages 6 and 7: the passes of `--model field`, or the check of a polynomial."""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from rae_core.fitting.field.constants import FIELD
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.fine.constants import FINE
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.passes.levels import field_pass_count
from rae_tasks.planning.job import Job
from rae_tasks.stages.base import NumberParameter, Stage
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.rounds import EMEstimation

if TYPE_CHECKING:
    from rae_core.model.alignment import Alignment
    from rae_core.model.pair import Pair
    from rae_core.passes.loop import Pass

_NO_FIELD = FieldEstimate.zero((0, 0), 1)  # what is stored for a pair that was refused


def last_pass(job: Job) -> int:
    """The number of the field's last pass."""
    return field_pass_count(min(math.prod(image.frame.grid.shape) for image in (job.reference, job.template))) - 1


class _AfterRounds(Stage):
    version = 11
    constants = CELLS, FINE, FIELD, FRAGMENTS

    def requires(self) -> dict[str, Any]:
        estimate = EMEstimation(job=self.job, round=len(self.job.rounds) - 1)
        return {"start": CoarseRegistration(job=self.job), "estimate": estimate, **PairImages(self.job).tasks}

    def uses(self) -> Any:
        return self.job.settings.accuracy.max_motion, self.job.calibration.weights, self.job.calibration.odds

    @property
    def reach(self) -> float | None:
        """`--max-motion` in working pixels."""
        stated = self.job.settings.accuracy.max_motion
        return stated and stated / self.job.reference.frame.file_pixels()

    def aligned(self, files: ExitStack, previous: FieldEstimate | None = None) -> tuple[Pair, Alignment] | None:
        """The model of the rounds, with the `previous` field or else the survey. None if the pair was refused."""
        from rae_core.model.alignment import Alignment
        from rae_core.model.pair import Pair
        from rae_core.passes.survey import after_rounds

        inputs, images = self.input(), PairImages(self.job)
        start, solution = inputs["start"].load(CoarseAlignment), inputs["estimate"].load(RoundState).solution
        if solution is None:
            return None
        pair = Pair(*images.open(files), images.terrain(files, start.model.relief or solution.fit.model.relief))
        if previous:
            return pair, Alignment(solution.fit.model, start.comparison, previous)
        return pair, after_rounds(pair, start.alignment, solution.fit.model, solution.guide.model)


class PolynomialCheck(_AfterRounds):
    """Check the polynomial against a field."""

    stage = "accuracy"

    @property
    def suffix(self) -> str:
        return "-check"

    def compute(self, files: ExitStack) -> FieldEstimate:
        from rae_core.passes.check import check

        aligned = self.aligned(files)
        return check(*aligned, self.reach, self.job.calibration) if aligned else _NO_FIELD


class _InPass(_AfterRounds):
    stage = "field"
    round: NumberParameter = NumberParameter(positional=False)

    def requires(self) -> dict[str, Any]:
        previous = [FieldEstimation(job=self.job, round=self.round - 1)] if self.round else []
        return super().requires() | {"previous": previous}

    def uses(self) -> Any:
        return self.round, self.round == last_pass(self.job) and super().uses()

    @property
    def shards(self) -> int:
        return self.job.shards_of(0)

    def previous(self) -> FieldEstimate | None:
        return self.input()["previous"][0].load(FieldEstimate) if self.round else None

    def this_pass(self, pair: Pair) -> Pass:
        from rae_core.passes.schedule import field_passes

        return field_passes(pair.area, self.reach, self.job.calibration)[self.round]


class FieldMatching(_InPass):
    """Measure the displacement of every cell."""

    shard: NumberParameter = NumberParameter(positional=False)

    @property
    def suffix(self) -> str:
        return f"-round{self.round}-shard{self.shard}of{self.shards}"

    def compute(self, files: ExitStack) -> Any:
        from rae_core.passes.loop import measure

        if aligned := self.aligned(files, self.previous()):
            pair, alignment = aligned
            if (this := self.this_pass(pair)).is_needed(alignment.surveyed):
                return measure(pair, alignment, this.matcher, self.shard, self.shards)
        return _NO_FIELD


class FieldEstimation(_InPass):
    """Fit the displacement field."""

    def requires(self) -> dict[str, Any]:
        shards = [FieldMatching(job=self.job, round=self.round, shard=shard) for shard in range(self.shards)]
        return super().requires() | {"shards": shards}

    @property
    def suffix(self) -> str:
        return f"-round{self.round}"

    def compute(self, files: ExitStack) -> FieldEstimate:
        from rae_core.geometry.grid import whole
        from rae_core.matching.measurements import joined
        from rae_core.matching.overlay import Overlay

        if (aligned := self.aligned(files, self.previous())) is None:
            return _NO_FIELD
        pair, alignment = aligned
        if not (this := self.this_pass(pair)).is_needed(alignment.surveyed):
            return alignment.surveyed
        record = type(this.matcher.nothing(whole((0, 0))))
        measured = joined([target.load(record) for target in self.input()["shards"]], -2)
        return this.fit(Overlay(pair, alignment, this.matcher.factor), measured)
