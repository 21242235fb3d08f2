"""Stage 7."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np

from rae_core.fitting.polynomial.constants import FIT
from rae_core.imaging.noise import NoiseFit
from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment, RoundState
from rae_core.stages.accuracy.constants import ACCURACY
from rae_core.stages.accuracy.record import Accuracy
from rae_tasks.stages.base import Stage
from rae_tasks.stages.coarse import CoarseRegistration
from rae_tasks.stages.field import FieldEstimation, PolynomialCheck, last_pass
from rae_tasks.stages.noise import NoiseEstimation
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.rounds import EMEstimation

if TYPE_CHECKING:
    from rae_core.imaging.image import WorkingImage
    from rae_core.stages.relief.record import PreparedBand


class AccuracyMap(Stage):
    """Map the accuracy."""

    stage = "accuracy"
    version = 13
    constants = ACCURACY, FIT

    def requires(self) -> dict[str, Any]:
        job, settings, images = self.job, self.job.settings.accuracy, PairImages(self.job).tasks
        noises = {f"{part} noise": NoiseEstimation(job=job, image=part) for part in images}
        estimate = EMEstimation(job=job, round=len(job.rounds) - 1)
        needs = {"start": CoarseRegistration(job=job), "estimate": estimate, **images, **noises}
        if settings.model == "field":
            return needs | {"field": FieldEstimation(job=job, round=last_pass(job))}
        return needs if settings.misfit == "ignore" else needs | {"check": PolynomialCheck(job=job)}

    def uses(self) -> Any:
        return self.job.settings.accuracy, self.job.calibration

    def compute(self, files: ExitStack) -> Accuracy:
        from rae_core.model.pair import Pair
        from rae_core.stages.accuracy.sigma_map import map_accuracy

        job, inputs, images = self.job, self.input(), PairImages(self.job)
        start, estimate = inputs["start"].load(CoarseAlignment), inputs["estimate"].load(RoundState)
        checked = next((inputs[name].load(FieldEstimate) for name in ("field", "check") if name in inputs), None)
        terrain, height_sigma = None, 0.0
        if estimate.solution and estimate.solution.fit.model.relief and (heights := images.heights()):
            terrain = heights.terrain(files)
            height_sigma = inputs[f"{heights.task.image} noise"].load(NoiseFit).model.sigma_a
        reference, template = images.tasks["reference"].load(), images.tasks["template"].load()
        pair, file_pixels = Pair(_outline(reference), _outline(template), terrain), reference.frame.file_pixels()
        return map_accuracy(
            pair, start, estimate, checked, height_sigma, file_pixels, job.settings.accuracy, job.calibration
        )


def _outline(prepared: PreparedBand) -> WorkingImage:
    """The image's shape, kind and coverage, without its pixels."""
    from rae_core.imaging.image import WorkingImage

    blank = np.broadcast_to(np.float32(np.nan), prepared.frame.grid.shape)
    return WorkingImage(blank, prepared.coverage, prepared.kind, prepared.level)
