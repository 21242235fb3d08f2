"""Stage 4."""

from contextlib import ExitStack
from typing import Any

from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.records import CoarseAlignment, RoundState, SearchResult
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.rounds import InShard


class PCSearch(InShard):
    """Search for putative correspondences."""

    stage = "search"
    version = 5
    constants = (FRAGMENTS,)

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
