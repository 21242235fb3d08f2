"""A first look at one scene of a stack."""

from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from typing import Any, ClassVar

import luigi
import numpy as np

from rae_core.errors import AccessError, InputError, OvercastError
from rae_core.raster.bands.dates import parse_date
from rae_core.raster.bands.meanings import band_meanings
from rae_core.raster.read.source import Source
from rae_core.raster.stores.datasets import open_dataset
from rae_core.settings import Modality
from rae_core.stages.stack.block.constants import BLOCK
from rae_core.stages.stack.constants import STACK
from rae_tasks.stages.base import Stage
from rae_tasks.stages.relief import ReliefCorrection

_MOST_CELLS = 128  # along a side


@dataclass(frozen=True)
class Survey:
    """The `problem` that makes a scene unusable, which may be that it is `overcast`; else a first look at it.

    That is its kind, its best band, its `valid` cells (rows, cols), and a `thumbnail` (rows, cols) of its working
    image, decimated by `factor`. Its file has `dated_bands` if their names are different dates.
    """

    problem: str | None
    kind: Modality = "optical"
    band: int = 1
    valid: np.ndarray | None = None
    thumbnail: np.ndarray | None = None
    factor: int = 1
    overcast: bool = False
    dated_bands: bool = False


class SceneSurvey(Stage):
    """Survey a scene.

    It runs stage 1 itself, since a failed requirement would stop the whole stack for one empty or damaged scene.
    """

    stage = "survey"
    version = 3
    constants: ClassVar[tuple[Any, ...]] = (_MOST_CELLS, STACK.thumbnail_side)
    image: luigi.Parameter[str] = luigi.Parameter(default="template", positional=False)

    def uses(self) -> Any:
        return self._relief.key, self.job.image(self.image).source.name

    def prepared(self) -> ReliefCorrection:
        """The scene's stage 1, complete."""
        self._relief.run()
        return self._relief

    @property
    def _relief(self) -> ReliefCorrection:
        return ReliefCorrection(job=self.job, image=self.image)

    def compute(self, files: ExitStack) -> Survey:
        from rae_core.imaging.image import decimate
        from rae_core.stages.stack.screen import thumbnail_factor

        try:
            band = self.prepared().load()
        except AccessError:
            raise
        except InputError as error:
            return Survey(str(error), overcast=isinstance(error, OvercastError))
        step = -(-max(band.coverage.shape) // _MOST_CELLS)
        rows, cols = (np.arange(0, side, step) for side in band.coverage.shape)
        share = np.maximum.reduceat(np.maximum.reduceat(band.coverage, rows, 0), cols, 1)
        factor = thumbnail_factor(band.frame.grid.shape)
        thumbnail = decimate(self._relief.open(files).pixels, factor)
        if band.kind == "sar":  # speckle multiplies, so its logarithm is even over the scene
            thumbnail = np.log(np.maximum(thumbnail, np.float32(1e-3 * abs(band.level) + 1e-30)))
        dated = len(set(filter(None, band_dates(self.job.image(self.image).source)))) > 1
        valid = share > share.max() // 2
        return Survey(None, band.kind, band.findings.bands[0], valid, thumbnail, factor, dated_bands=dated)


class KeypointSurvey(SceneSurvey):
    """Find a scene's keypoints."""

    version = 1
    constants = (BLOCK.picture_side, BLOCK.map_side, BLOCK.keypoints)

    def compute(self, files: ExitStack) -> Any:
        from rae_core.stages.stack.block.links import find_keypoints

        band, is_picture = self.prepared().load(), self.job.image(self.image).source.crs is None
        return find_keypoints(self._relief.open(files).pixels, band.frame, is_picture, band.kind == "sar")


def band_dates(source: Source) -> list[datetime | None]:
    """For each band of a file, the date in its name."""
    with open_dataset(source.names) as dataset:
        return [parse_date(each.name) if each.name else None for each in band_meanings(dataset, source.meanings)]
