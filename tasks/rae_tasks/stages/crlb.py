"""Stage 5."""

from contextlib import ExitStack
from typing import Any

from rae_core.imaging.noise import NoiseFit
from rae_core.model.records import CoarseAlignment, SearchResult
from rae_core.stages.crlb.constants import CRLB
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.noise import NoiseEstimation
from rae_tasks.stages.rounds import InShard
from rae_tasks.stages.search import PCSearch


class CRLBValidation(InShard):
    """Validate candidates by their Cramér-Rao bound."""

    stage = "crlb"
    version = 2
    constants = (CRLB,)

    def requires(self) -> dict[str, Any]:
        return {
            "search": PCSearch(job=self.job, round=self.round, shard=self.shard),
            "start": CoarseRegistration(job=self.job),
            "noise": [NoiseEstimation(job=self.job, image=role) for role in ROLES],
        }

    def uses(self) -> Any:
        return self.job.settings.crlb

    def compute(self, files: ExitStack) -> Any:
        from rae_core.stages.crlb.validate import validate

        inputs = self.input()
        reference, template = (target.load(NoiseFit).model for target in inputs["noise"])
        comparison = inputs["start"].load(CoarseAlignment).comparison
        return validate(
            inputs["search"].load(SearchResult),
            comparison,
            (reference, template),
            self.job.settings.crlb,
            self.progress,
        )
