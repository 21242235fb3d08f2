"""What the three stages of a round share."""

from typing import TYPE_CHECKING

from rae_tasks.stages.base import NumberParameter, Stage

if TYPE_CHECKING:
    from rae_tasks.stages.em import EMEstimation


class InRound(Stage):
    round: NumberParameter = NumberParameter(positional=False)

    @property
    def suffix(self) -> str:
        return f"-round{self.round}"

    @property
    def previous(self) -> "list[EMEstimation]":
        """The estimate of the round before, if there is one."""
        from rae_tasks.stages.em import EMEstimation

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
