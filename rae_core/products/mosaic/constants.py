"""The constants of a mosaic. They enter the digest of a stack that has one."""

from typing import NamedTuple

from rae_core.util.provenance import Judged


class _Constants(NamedTuple):
    # seams.py
    cells: Judged[int] = 64  # along the side of a typical scene, in the overviews that plan the mosaic
    masked_merit: Judged[float] = 0.01  # of ground that a mask leaves out, so that it only fills gaps
    blend_cells: Judged[float] = 4.0  # the standard deviation over which brightness passes from scene to scene

    # balance.py
    least_overlap: Judged[int] = 16  # cells
    hidden_weight: Judged[float] = 0.01  # of an overlap with a scene that only fills gaps, and may well be cloudy

    # blend.py
    detail: Judged[float] = 3.0  # pixels: anything finer comes from one scene alone, so that nothing shows twice


MOSAIC = _Constants()
