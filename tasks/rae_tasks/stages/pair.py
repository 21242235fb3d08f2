"""The working images of a pair and the heights under them, as the later stages read them."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rae_core.geometry import affine
from rae_core.model.polynomial_model import Role
from rae_tasks.planning.job import Job
from rae_tasks.stages.relief import ReliefCorrection

if TYPE_CHECKING:
    from rae_core.imaging.image import WorkingImage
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

    def open(self, files: ExitStack) -> tuple[WorkingImage, WorkingImage]:
        return self.tasks["reference"].open(files), self.tasks["template"].open(files)

    def heights(self) -> Heights | None:
        """Those to fit relief with: the pair's own DEM, else `--dem`; none where the geometry is known."""
        job, tasks = self.job, self.tasks
        if job.corrected("reference") or job.corrected("template"):
            return None
        roles: tuple[Role, Role] = "reference", "template"
        dems = [role for role in roles if tasks[role].load().kind == "dem"]
        if len(dems) == 1:
            return Heights(tasks[dems[0]], dems[0], affine.IDENTITY)
        if job.dem and not dems:
            return Heights(tasks["dem"], "reference", job.reference.frame.onto(job.dem.frame.grid))
        return None

    def terrain(self, files: ExitStack, wanted: object) -> Terrain | None:
        heights = self.heights() if wanted else None
        return heights.terrain(files) if heights else None
