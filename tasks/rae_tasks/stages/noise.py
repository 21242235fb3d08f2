"""Stage 2."""

from contextlib import ExitStack
from typing import Any

import luigi

from rae_core.imaging.noise import NoiseFit
from rae_core.stages.noise.constants import NOISE
from rae_tasks.stages.base import Stage
from rae_tasks.stages.relief import ReliefCorrection


class NoiseEstimation(Stage):
    """Estimate the noise."""

    stage = "noise"
    version = 3
    constants = (NOISE,)
    image: luigi.Parameter[str] = luigi.Parameter(positional=False, description="reference, template or dem")

    def requires(self) -> ReliefCorrection:
        return ReliefCorrection(job=self.job, image=self.image)

    def uses(self) -> Any:
        return self.job.image(self.image).noise or self.job.settings.search.seed

    def compute(self, files: ExitStack) -> NoiseFit:
        from rae_core.stages.noise.estimate import estimate_noise
        from rae_core.stages.noise.propagate import stated_noise

        stated = self.job.image(self.image).noise
        if stated is None:
            return estimate_noise(self.requires().open(files), self.job.settings.search.seed)
        band = self.requires().load()
        return stated_noise(stated, band.frame, band.stretch)
