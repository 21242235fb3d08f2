"""Stage 7."""

from contextlib import ExitStack
from typing import Any

from rae_core.imaging.noise import NoiseFit
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.sigma_map import Accuracy, map_accuracy
from rae_tasks.stages.base import Stage
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.em import EMEstimation
from rae_tasks.stages.noise import NoiseEstimation
from rae_tasks.stages.pair import PairImages


class AccuracyMap(Stage):
    """Map the accuracy."""

    stage = "accuracy"
    version = 2
    constants = ACCURACY

    def requires(self) -> dict[str, Any]:
        images = PairImages(self.job).tasks
        noises = {f"{part} noise": NoiseEstimation(job=self.job, image=part) for part in images}
        estimate = EMEstimation(job=self.job, round=len(self.job.rounds) - 1)
        return {"start": CoarseRegistration(job=self.job), "estimate": estimate, **images, **noises}

    def uses(self) -> Any:
        return self.job.settings.accuracy

    def compute(self, files: ExitStack) -> Accuracy:
        inputs, pair = self.input(), PairImages(self.job)
        estimate, terrain, height_sigma = inputs["estimate"].load(RoundState), None, 0.0
        if estimate.solution and estimate.solution.fit.model.relief and (heights := pair.heights()):
            terrain = heights.terrain(files)
            height_sigma = inputs[f"{heights.task.image} noise"].load(NoiseFit).model.sigma_a
        file_pixels = pair.tasks["reference"].load().frame.file_pixels()
        start = inputs["start"].load(CoarseAlignment)
        return map_accuracy(
            start, estimate, pair.open(files), terrain, height_sigma, file_pixels, self.job.settings.accuracy
        )
