"""Stages 4 to 6, which make up one round. Each round requires the estimate of the one before."""

from contextlib import ExitStack
from typing import Any

from rae_core.fitting.polynomial.constants import FIT
from rae_core.imaging.noise import NoiseFit
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.records import CoarseAlignment, RoundState, SearchResult, Validation
from rae_core.stages.crlb.constants import CRLB
from rae_core.stages.em.constants import EM
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.base import NumberParameter, Stage
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.noise import NoiseEstimation
from rae_tasks.stages.pair import PairImages


class InRound(Stage):
    constants = FRAGMENTS, CRLB, EM, FIT  # each round starts from the last, so all three stages depend on all of them
    round: NumberParameter = NumberParameter(positional=False)

    @property
    def suffix(self) -> str:
        return f"-round{self.round}"

    @property
    def previous(self) -> "list[EMEstimation]":
        """The estimate of the round before, if there is one."""
        return [EMEstimation(job=self.job, round=self.round - 1)] if self.round else []

    def too_late(self) -> bool:
        """Whether an earlier round has finished the estimate."""
        return any(task.output().attribute("finished") for task in self.previous)


class InShard(InRound):
    """The split changes no result, so it is in the file's name but not in its key."""

    shard: NumberParameter = NumberParameter(positional=False)

    @property
    def suffix(self) -> str:
        return f"{super().suffix}-shard{self.shard}of{self.job.shards_of(self.round)}"


class PCSearch(InShard):
    """Search for putative correspondences."""

    stage = "search"
    version = 5

    def requires(self) -> dict[str, Any]:
        return {
            "start": CoarseRegistration(job=self.job),
            "previous": self.previous,
            **PairImages(self.job).tasks,
            **PairImages(self.job).stable_task,
        }

    def uses(self) -> Any:
        return self.job.settings.search, self.job.rounds, self.round

    def compute(self, files: ExitStack) -> SearchResult:
        from rae_core.stages.search.round import ShardSpec, search_round

        job, pair = self.job, PairImages(self.job)
        if self.too_late() or (start := self.input()["start"].load(CoarseAlignment)).refusal:
            return SearchResult.nothing()
        previous = self.previous[0].output().load(RoundState) if self.previous else None
        share = ShardSpec(job.rounds[self.round], job.rounds[-1], self.shard, job.shards_of(self.round))
        terrain = pair.terrain(files, start.possible_relief)
        images, stable = pair.open(files), pair.stable(files)
        return search_round(images, terrain, start, previous, share, job.settings.search, self.progress, stable)


class CRLBValidation(InShard):
    """Validate candidates by their Cramér-Rao bound."""

    stage = "crlb"
    version = 2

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


class EMEstimation(InRound):
    """Estimate inliers, the model and its covariance."""

    stage = "em"
    version = 13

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
