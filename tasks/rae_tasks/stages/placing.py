"""The search of stage 3, posed for an image whose relief is yet to be removed."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import luigi
import msgspec

from rae_core.geometry import affine
from rae_tasks.stages.start import StartSearch

if TYPE_CHECKING:
    from rae_core.stages.coarse.problem import Problem


class PlacingSearch(StartSearch):
    """Also requires the `dem`. Its `template` is the image that it is `placing`, at the DEM's mean height."""

    placing: luigi.Parameter[str] = luigi.Parameter(positional=False, significant=False)

    def uses(self) -> Any:
        return self.extent, self.job.settings.coarse, self.placing

    def problem(self, files: ExitStack) -> Problem:
        from rae_core.stages.coarse.problem import Problem

        job, needs = self.job, self.requires()
        anchor, placed, dem = (needs[part].load().frame for part in ("reference", "template", "dem"))
        initial = affine.invert(job.initial) if self.placing == "reference" else job.initial
        col, row = (-affine.linear_part(initial) @ placed.parallax()).tolist()
        terrain = needs["dem"].terrain(files).seen_through(anchor.to_terrain or anchor.onto(dem.grid))
        pair, stated = self.open_pair(files)
        return Problem(
            replace(pair, terrain=terrain),
            replace(stated, lean=(col, row)),
            initial,
            job.max_shift,
            self.limits,
            msgspec.structs.replace(job.settings.coarse, strategy="gradient", start="vote", fit_relief="auto"),
            may_widen=job.wider is None,
            explains=False,
        )
