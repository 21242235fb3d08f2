"""Stage 3."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import luigi
import msgspec

from rae_core.fitting.polynomial.constants import FIT
from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE, GATE, WIDE
from rae_tasks.stages.base import Stage
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.relief import ReliefCorrection


class CoarseRegistration(Stage):
    """Find the start.

    With `placing`, it instead finds where that image, still with its relief, lies on the other and the DEM.
    """

    stage = "coarse"
    version = 21
    constants = COARSE, WIDE, GATE, FRAGMENTS, FIT, FIELD
    placing: luigi.Parameter[str] = luigi.Parameter(default="", positional=False, significant=False)

    def requires(self) -> dict[str, Any]:
        if not self.placing:
            return PairImages(self.job).tasks | PairImages(self.job).stable_task
        anchor = "template" if self.placing == "reference" else "reference"
        return {
            "reference": ReliefCorrection(job=self.job, image=anchor),
            "template": ReliefCorrection(job=self.job, image=self.placing, flat=True),
            "dem": ReliefCorrection(job=self.job, image="dem"),
        }

    def uses(self) -> Any:
        job = self.job
        search = self._initial, job.max_shift, self._limits, job.wider is None, job.is_retry
        return search, self._settings, job.reference.light, job.template.light, self.placing

    @property
    def _initial(self) -> affine.AffineCoefficients:
        return affine.invert(self.job.initial) if self.placing == "reference" else self.job.initial

    @property
    def _limits(self) -> SearchLimits:
        limits = self.job.limits or (self.job.wider.limits if self.job.wider else None)
        assert limits is not None
        return limits

    @property
    def _settings(self) -> CoarseSettings:
        settings = self.job.settings.coarse
        if self.placing:
            return msgspec.structs.replace(settings, strategy="gradient", start="vote", fit_relief="auto")
        return settings

    def compute(self, files: ExitStack) -> CoarseAlignment:
        from rae_core.stages.coarse.problem import Problem
        from rae_core.stages.coarse.scene import Scene
        from rae_core.stages.coarse.start import find_start

        job, needs = self.job, self.requires()
        initial, settings = self._initial, self._settings
        images = needs["reference"].open(files), needs["template"].open(files)
        frame = needs["reference"].load().frame
        lights = [job.image(needs[role].image).light for role in ("reference", "template")]
        scene = Scene.on(frame, images, lights)
        if job.is_retry and not self.placing and "dem" in (job.reference.reading.assumed, job.template.reading.assumed):
            scene = replace(scene, plain_has_failed=True)
        if self.placing:
            dem, frames = needs["dem"], (frame, needs["template"].load().frame)
            scene = scene.for_placing(frames, dem.terrain(files), dem.load().frame.grid, initial)
        else:
            scene = replace(scene, stable=PairImages(job).stable(files))
            if settings.fit_relief == "auto" and (heights := PairImages(job).heights()):
                scene = scene.over(heights.terrain(files), heights.under)
        return find_start(
            Problem(
                scene,
                initial,
                job.max_shift,
                self._limits,
                settings,
                may_widen=job.wider is None,
                explains=not job.is_retry,
            )
        )
