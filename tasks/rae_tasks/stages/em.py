"""Stage 6."""

from contextlib import ExitStack
from typing import Any

from rae_core.fitting.polynomial.constants import FIT
from rae_core.model.records import CoarseAlignment, RoundState, Validation
from rae_core.stages.em.constants import EM
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.crlb import CRLBValidation
from rae_tasks.stages.rounds import InRound


class EMEstimation(InRound):
    """Estimate inliers, the model and its covariance."""

    stage = "em"
    version = 13
    constants = EM, FIT

    def requires(self) -> dict[str, Any]:
        shards = range(self.job.shards_of(self.round))
        return {
            "shards": [CRLBValidation(job=self.job, round=self.round, shard=shard) for shard in shards],
            "start": CoarseRegistration(job=self.job),
            "previous": self.previous,
        }

    def uses(self) -> Any:
        return self.job.settings.em, self.job.may_be_projective

    def produce(self, files: ExitStack) -> None:
        if self.too_late():
            self.output().copy_from(self.previous[0].output())
        else:
            super().produce(files)

    def compute(self, files: ExitStack) -> RoundState:
        from rae_core.stages.em.perspective import TemplateView
        from rae_core.stages.em.round import estimate_round

        inputs = self.input()
        previous = inputs["previous"][0].load(RoundState) if self.round else None
        shards = [target.load(Validation) for target in inputs["shards"]]
        job, frame = self.job, self.job.template.frame
        view = TemplateView(
            frame.grid.shape, frame.homography_to_file(), job.may_be_projective, job.rectification is not None
        )
        return estimate_round(shards, inputs["start"].load(CoarseAlignment), previous, self.job.settings.em, view)
