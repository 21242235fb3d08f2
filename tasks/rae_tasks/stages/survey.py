"""A first look at one scene of a stack."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import luigi
import numpy as np

from rae_core.errors import AccessError, InputError
from rae_core.settings import Modality
from rae_tasks.stages.base import Stage
from rae_tasks.stages.relief import ReliefCorrection

_MOST_CELLS = 128  # along a side


@dataclass(frozen=True)
class Survey:
    """The `problem` that makes a scene unusable; else its kind, best band, and `valid` cells (rows, cols)."""

    problem: str | None
    kind: Modality = "optical"
    band: int = 1
    valid: np.ndarray | None = None


class SceneSurvey(Stage):
    """Survey a scene.

    It runs stage 1 itself, since a failed requirement would stop the whole stack for one empty or damaged scene.
    """

    stage = "survey"
    version = 1
    constants = (_MOST_CELLS,)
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
        try:
            band = self.prepared().load()
        except AccessError:
            raise
        except InputError as error:
            return Survey(str(error))
        step = -(-max(band.coverage.shape) // _MOST_CELLS)
        rows, cols = (np.arange(0, side, step) for side in band.coverage.shape)
        share = np.maximum.reduceat(np.maximum.reduceat(band.coverage, rows, 0), cols, 1)
        return Survey(None, band.kind, band.findings.bands[0], share > share.max() // 2)
