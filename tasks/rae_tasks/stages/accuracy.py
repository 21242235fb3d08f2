"""Stage 7."""

from contextlib import ExitStack
from typing import Any

from rae_core.fitting.polynomial.constants import FIT
from rae_core.imaging.noise import NoiseFit
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.detail.constants import DETAIL
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.record import Accuracy
from rae_tasks.stages.base import Stage
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.em import EMEstimation
from rae_tasks.stages.field import FieldEstimation, last_pass
from rae_tasks.stages.noise import NoiseEstimation
from rae_tasks.stages.pair import PairImages


class AccuracyMap(Stage):
    """Map the accuracy."""

    stage = "accuracy"
    version = 12
    constants = ACCURACY, FIELD, DETAIL, FIT, FRAGMENTS

    def requires(self) -> dict[str, Any]:
        images = PairImages(self.job).tasks
        noises = {f"{part} noise": NoiseEstimation(job=self.job, image=part) for part in images}
        estimate = EMEstimation(job=self.job, round=len(self.job.rounds) - 1)
        return {"start": CoarseRegistration(job=self.job), "estimate": estimate, **images, **noises} | (
            {"field": FieldEstimation(job=self.job, round=last_pass(self.job))}
            if self.job.settings.accuracy.model == "field"
            else {}
        )

    def uses(self) -> Any:
        return self.job.settings.accuracy, self.job.is_edge

    def compute(self, files: ExitStack) -> Accuracy:
        from rae_core.stages.accuracy.sigma_map import map_accuracy

        inputs, pair = self.input(), PairImages(self.job)
        start, estimate = inputs["start"].load(CoarseAlignment), inputs["estimate"].load(RoundState)
        field = inputs["field"].load(FieldEstimate) if "field" in inputs else None
        terrain, height_sigma = None, 0.0
        if (
            estimate.solution
            and (start.model.relief or estimate.solution.fit.model.relief)
            and (heights := pair.heights())
        ):
            terrain = heights.terrain(files)
            height_sigma = inputs[f"{heights.task.image} noise"].load(NoiseFit).model.sigma_a
        images, file_pixels = pair.open(files), pair.tasks["reference"].load().frame.file_pixels()
        return map_accuracy(
            start,
            estimate,
            images,
            terrain,
            height_sigma,
            file_pixels,
            self.job.settings.accuracy,
            field,
            self.job.is_edge,
        )
