"""What the two tasks that search for a start share."""

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.fitting.polynomial.constants import FIT
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.limits import SearchLimits
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.fine.constants import FINE
from rae_core.matching.fragments.constants import FRAGMENTS
from rae_core.model.records import CoarseAlignment
from rae_core.stages.coarse.constants import COARSE, GATE, VOTE, WIDE
from rae_core.stages.coarse.projective.constants import PROJECTIVE
from rae_tasks.planning.options import ROLES
from rae_tasks.stages.base import Stage

if TYPE_CHECKING:
    from rae_core.model.pair import Pair
    from rae_core.stages.coarse.problem import Problem, Stated


class StartSearch(Stage):
    """Requires a `reference` and a `template` of stage 1."""

    stage = "coarse"
    version = 25
    constants = COARSE, VOTE, WIDE, GATE, PROJECTIVE, FRAGMENTS, FIT, CELLS, FINE, FIELD

    def problem(self, files: ExitStack) -> "Problem":
        raise NotImplementedError

    def compute(self, files: ExitStack) -> CoarseAlignment:
        from rae_core.stages.coarse.start import find_start

        return find_start(self.problem(files))

    @property
    def limits(self) -> SearchLimits:
        limits = self.job.limits or (self.job.wider.limits if self.job.wider else None)
        assert limits is not None
        return limits

    @property
    def extent(self) -> tuple[object, ...]:
        """What decides how far it looks, and by which light."""
        job = self.job
        return job.initial, job.max_shift, self.limits, job.wider is None, job.reference.light, job.template.light

    def open_pair(self, files: ExitStack) -> tuple["Pair", "Stated"]:
        """Without any terrain."""
        from rae_core.model.pair import Pair
        from rae_core.stages.coarse.problem import Stated

        images = [self.requires()[role] for role in ROLES]
        frame = images[0].load().frame
        lights = [self.job.image(each.image).light for each in images if each.load().kind != "dem"]
        light = next((azimuth + frame.north() for azimuth in lights if azimuth is not None), None)
        pair = Pair(images[0].open(files), images[1].open(files), holds_levels=True)
        stated = Stated(frame.metres(), frame.file_pixels(), frame.north(), light)
        if stated.metres is None:
            middle = lattice(pair.template.shape, 5).reshape(5, 5, 2)[1:-1, 1:-1].reshape(-1, 2)
            laid = frame.to_working(images[1].load().frame.to_file(middle))
            if np.isfinite(laid).all():  # beyond a horizon there is no pixel
                stated = replace(stated, pixel_on_pixel=affine.fit(middle, laid))
        return pair, stated
