"""Stage 3."""

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import luigi
import msgspec
import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.fitting.polynomial.constants import FIT
from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.fine.constants import FINE
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.records import CoarseAlignment
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.constants import COARSE, GATE, VOTE, WIDE
from rae_core.stages.coarse.projective.constants import PROJECTIVE
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.base import Stage
from rae_tasks.stages.pair import PairImages
from rae_tasks.stages.relief import ReliefCorrection

if TYPE_CHECKING:
    from rae_core.model.pair import Pair
    from rae_core.stages.coarse.problem import Site, Suggestions


class CoarseRegistration(Stage):
    """Find the start.

    With `placing`, it instead finds where that image, still with its relief, lies on the other and the DEM.
    """

    stage = "coarse"
    version = 24
    constants = COARSE, VOTE, WIDE, GATE, PROJECTIVE, FRAGMENTS, FIT, CELLS, FINE, FIELD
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
        suggestions = job.points, job.matches, self._tries_keypoints, job.rectification
        return search, suggestions, self._settings, job.reference.light, job.template.light, self.placing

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

    @property
    def _tries_keypoints(self) -> bool:
        """For a picture, unless only a shift is wanted."""
        is_picture = self.job.template.source.georeference.method == "none"
        return is_picture and self.job.settings.can_rectify

    def _suggestions(self) -> "Suggestions":
        from rae_core.stages.coarse.problem import Suggestions

        reference, template = (self.requires()[role].load().frame for role in ROLES)

        def in_working(pairs: np.ndarray | None) -> np.ndarray | None:
            if pairs is None:
                return None
            own = template.to_working_at(pairs[:, :2], template.datum)
            pairs = np.hstack([own, reference.to_working_at(pairs[:, 2:], reference.datum)])
            return pairs[np.isfinite(pairs).all(axis=1)]

        return Suggestions(in_working(self.job.points), in_working(self.job.matches), self._tries_keypoints)

    def compute(self, files: ExitStack) -> CoarseAlignment:
        from rae_core.stages.coarse.problem import Problem
        from rae_core.stages.coarse.start import find_start

        job = self.job
        pair, site = self._pair_on_site(files)
        retries_heights = job.is_retry and "dem" in (job.reference.reading.assumed, job.template.reading.assumed)
        problem = Problem(
            pair,
            site,
            self._initial,
            job.max_shift,
            self._limits,
            self._settings,
            may_widen=job.wider is None,
            explains=not (job.is_retry or job.rectification),
            plain_has_failed=retries_heights and not self.placing,
            swept=job.rectification.swept if job.rectification else None,
        )
        return find_start(problem if self.placing else replace(problem, suggestions=self._suggestions()))

    def _pair_on_site(self, files: ExitStack) -> tuple["Pair", "Site"]:
        from rae_core.model.pair import Pair
        from rae_core.stages.coarse.problem import Site

        job, needs = self.job, self.requires()
        pair = Pair(needs["reference"].open(files), needs["template"].open(files), holds_levels=True)
        frame = needs["reference"].load().frame
        lights = [job.image(needs[role].image).light for role in ROLES if needs[role].load().kind != "dem"]
        light = next((azimuth + frame.north() for azimuth in lights if azimuth is not None), None)
        site = Site(frame.metres(), frame.file_pixels(), frame.north(), light)
        if self.placing:  # the template still has its relief, and its viewing geometry is known
            col, row = (-affine.linear_part(self._initial) @ needs["template"].load().frame.parallax()).tolist()
            to_terrain = frame.to_terrain or frame.onto(needs["dem"].load().frame.grid)
            terrain = needs["dem"].terrain(files).seen_through(to_terrain)
            return replace(pair, terrain=terrain), replace(site, lean=(col, row))
        pair = replace(pair, stable=PairImages(job).stable(files))
        if self._settings.fit_relief == "auto" and (heights := PairImages(job).heights()):
            return replace(pair, terrain=heights.terrain(files)), replace(site, terrain_under=heights.under)
        return pair, site
