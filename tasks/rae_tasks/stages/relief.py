"""Stage 1."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import luigi

from rae_core.model.records import CoarseAlignment
from rae_core.stages.relief.constants import RELIEF
from rae_core.stages.relief.record import PreparedBand
from rae_tasks.stages.base import Stage
from rae_tasks.stages.placing import PlacingSearch

if TYPE_CHECKING:
    from rae_core.imaging.image import WorkingImage
    from rae_core.imaging.terrain import Terrain


class ReliefCorrection(Stage):
    """Resample to the working grid and remove relief.

    An image whose relief is removed passes through twice: `flat`, at the DEM's mean height, so that a vote
    can find where it lies on the DEM, and then with the heights from there.
    """

    stage = "relief"
    version = 15
    constants = RELIEF
    image: luigi.Parameter[str] = luigi.Parameter(positional=False, description="reference, template or dem")
    flat: luigi.BoolParameter = luigi.BoolParameter(positional=False, significant=False)

    def requires(self) -> dict[str, Any]:
        if not self.job.corrected(self.image):
            return {}
        needs: dict[str, Stage] = {"dem": ReliefCorrection(job=self.job, image="dem")}
        # The DEM is taken to agree with the image that has no relief, or else with the reference.
        other = "template" if self.image == "reference" else "reference"
        if not self.flat and not (self.image == "reference" and self.job.corrected(other)):
            needs["placement"] = Placement(job=self.job, placing=self.image)
            needs["anchor"] = ReliefCorrection(job=self.job, image=other)
        return needs

    def uses(self) -> Any:
        return self.job.image(self.image).content(), self.flat

    def produce(self, files: ExitStack) -> None:
        from rae_core.stages.relief.prepare import on_terrain, prepare

        image, needs, dem = self.job.image(self.image), self.requires(), None
        frame = image.frame
        if needs:
            dem, grid = needs["dem"].terrain(files), needs["dem"].load().frame.grid
            start = needs["placement"].output().load(CoarseAlignment) if "placement" in needs else None
            placement = (needs["anchor"].load().frame, start.model) if start and not start.refusal else None
            frame = replace(frame, datum=dem.mean) if self.flat else on_terrain(frame, dem, grid, placement)
        fill = partial(
            prepare, image.source, image.reading, image.mask, frame, dem, progress=self.progress, part=self.image
        )
        self.output().save_image(frame.grid.shape, fill)

    def load(self) -> PreparedBand:
        return self.output().load(PreparedBand)

    def open(self, files: ExitStack) -> WorkingImage:
        from rae_core.imaging.image import WorkingImage

        prepared = self.load()
        pixels = self.output().pixels(files)
        return WorkingImage(pixels, prepared.coverage, prepared.kind, prepared.level)

    def terrain(self, files: ExitStack) -> Terrain:
        from rae_core.imaging.terrain import Terrain

        return Terrain.from_image(self.output().pixels(files))


class Placement(PlacingSearch):
    """Find where an image that still has its relief lies on the other and on the DEM."""

    def requires(self) -> dict[str, Any]:
        anchor = "template" if self.placing == "reference" else "reference"
        return {
            "reference": ReliefCorrection(job=self.job, image=anchor),
            "template": ReliefCorrection(job=self.job, image=self.placing, flat=True),
            "dem": ReliefCorrection(job=self.job, image="dem"),
        }
