"""Stage 7."""

from contextlib import ExitStack
from typing import Any

from rae_core.accuracy import Accuracy, map_accuracy
from rae_core.rounds import Estimate
from rae_tasks.stages.base import Stage
from rae_tasks.stages.em import EMEstimation
from rae_tasks.stages.pair import PairImages


class AccuracyMap(Stage):
    """Map the accuracy."""

    stage = "accuracy"

    def requires(self) -> dict[str, Any]:
        return {"estimate": EMEstimation(job=self.job, round=len(self.job.rounds) - 1), **PairImages(self.job).tasks}

    def uses(self) -> Any:
        return self.job.settings.accuracy

    def compute(self, files: ExitStack) -> Accuracy:
        estimate, pair = self.input()["estimate"].load(Estimate), PairImages(self.job)
        terrain = pair.terrain(files, estimate.solution and estimate.solution.fit.model.relief)
        file_pixels = pair.tasks["reference"].load().frame.file_pixels()
        return map_accuracy(estimate, pair.open(files), terrain, file_pixels, self.job.settings.accuracy)
