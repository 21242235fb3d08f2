"""The working images of a pair and the heights under them, as the later stages read them."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rae_core.geometry import affine
from rae_core.model.polynomial_model import Role
from rae_core.stages.relief.heights import choose_heights
from rae_tasks.planning.job import Job
from rae_tasks.stages.relief import ReliefCorrection
from rae_tasks.stages.stable import StableGround

if TYPE_CHECKING:
    from rae_core.imaging.image import Image, WorkingImage
    from rae_core.imaging.terrain import Terrain


@dataclass(frozen=True)
class Heights:
    """The task that holds them, and the map to its pixels from those of the image that they lie `under`."""

    task: ReliefCorrection
    under: Role
    to_terrain: affine.AffineCoefficients

    def terrain(self, files: ExitStack) -> Terrain:
        return self.task.terrain(files).seen_through(self.to_terrain)


@dataclass(frozen=True)
class PairImages:
    job: Job

    @property
    def tasks(self) -> dict[str, ReliefCorrection]:
        parts = ["reference", "template"] + ["dem"] * (self.job.dem is not None)
        return {part: ReliefCorrection(job=self.job, image=part) for part in parts}

    @property
    def stable_task(self) -> dict[str, StableGround]:
        """To require, if the job names stable ground."""
        return {"stable": StableGround(job=self.job)} if self.job.stable else {}

    def stable(self, files: ExitStack) -> Image | None:
        return StableGround(job=self.job).open(files) if self.job.stable else None

    def open(self, files: ExitStack) -> tuple[WorkingImage, WorkingImage]:
        return self.tasks["reference"].open(files), self.tasks["template"].open(files)

    def heights(self) -> Heights | None:
        """Those to fit relief with, if there are any."""
        source = choose_heights(*(task.load() for task in self.tasks.values()))
        return Heights(self.tasks[source.part], source.under, source.to_terrain) if source else None

    def terrain(self, files: ExitStack, wanted: object) -> Terrain | None:
        heights = self.heights() if wanted else None
        return heights.terrain(files) if heights else None
