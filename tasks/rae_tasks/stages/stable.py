"""The ground of `--stable`, for the stages that set the datum."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rae_tasks.stages.base import Stage
from rae_tasks.stages.relief import ReliefCorrection

if TYPE_CHECKING:
    from rae_core.imaging.image import Image


@dataclass(frozen=True)
class StableArea:
    """The number of working pixels that are stable."""

    count: int


class StableGround(Stage):
    """Draw the stable ground.

    Only a job that has `stable` may require it.
    """

    stage = "stable"
    version = 1
    constants = ()

    def requires(self) -> dict[str, Any]:
        parts = ["reference", "dem"] if self.job.corrected("reference") else ["reference"]
        return {part: ReliefCorrection(job=self.job, image=part) for part in parts}

    def uses(self) -> Any:
        assert self.job.stable is not None
        return self.job.stable.fingerprint

    def produce(self, files: ExitStack) -> None:
        from rae_core.raster.masks.stable_ground import draw_stable_ground

        assert self.job.stable is not None
        needs = self.requires()
        frame = needs["reference"].load().frame
        dem = needs["dem"].terrain(files) if "dem" in needs else None
        stable = self.job.stable
        self.output().save_image(frame.grid.shape, lambda out: StableArea(draw_stable_ground(stable, frame, dem, out)))

    def open(self, files: ExitStack) -> Image:
        """On the reference's working grid: 1 on stable ground, and NaN elsewhere."""
        image: Image = self.output().pixels(files)
        return image
