"""The record of stage 1, apart from its kernels so that it loads quickly."""

from dataclasses import dataclass

import numpy as np

from rae_core.raster.assumptions import Assumption
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.settings import Modality


@dataclass(frozen=True)
class Reading:
    """How stage 1 reads a source.

    It chooses among `bands`, and averages up to `most` of them. Where the source's kind is not known, it is
    `assumed`, or else judged from the pixels and the `hint`. Detail finer than `detail` file pixels is removed,
    and so are `stripes` at this angle. The bands to be `compared` are checked for lying apart from the best one.
    """

    bands: tuple[int, ...] = ()
    most: int = 4
    hint: Modality | None = None
    assumed: Modality | None = None
    detail: float = 1.0
    stripes: float | None = None
    compared: tuple[int, ...] = ()


@dataclass(frozen=True)
class Findings:
    """What stage 1 made of a source.

    It averaged `bands`, best first, whose true pixel is `upsampling` (cols, rows) of the file's, and `removed`
    some flaws. Only matching can tell whether `other_bands` or `other_kind` would do better. Decimation
    by `blocks` would hide those of JPEG. `stripes` is the angle of oblique ones, which may as well be streets.
    `apart` has each band that lies off the best one, and by how many of the file's pixels.
    `assumptions` are all that was guessed from the pixels.
    """

    bands: tuple[int, ...] = ()
    upsampling: tuple[float, float] = (1.0, 1.0)
    removed: tuple[str, ...] = ()
    other_bands: tuple[int, ...] = ()
    other_kind: Modality | None = None
    blocks: float = 1.0
    stripes: float | None = None
    apart: tuple[tuple[int, float], ...] = ()
    assumptions: tuple[Assumption, ...] = ()

    def warnings(self, name: str) -> list[str]:
        """For a template of this `name`, all of whose bands get one correction."""
        if not self.apart:
            return []
        distances = ", ".join(f"band {band} by {pixels:.1f} px" for band, pixels in self.apart)
        return [
            f"{name}: its bands lie apart, so the result and its sigma hold for band {self.bands[0]} but not for all: "
            f"{distances}. Align them first with `rae stack FILE --bands`."
        ]


@dataclass(frozen=True)
class PreparedBand:
    """A band after stage 1, without its pixels.

    `frame` maps the file to the working grid, `level` is a typical pixel value, and `stretch` the (col, row)
    decimation. `relief` says in words what was corrected. `coverage` is as in `WorkingImage`.
    """

    frame: WorkingGridMapping
    kind: Modality
    kind_from_pixels: bool
    decibels: bool
    level: float
    stretch: tuple[float, float]
    relief: str
    coverage: np.ndarray
    findings: Findings = Findings()
