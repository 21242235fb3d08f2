"""Candidates from a grid of linear maps, each tried at every shift."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.limits import SearchLimits
from rae_core.geometry.sampling import ticks
from rae_core.stages.coarse.constants import WIDE, Family
from rae_core.stages.coarse.wide.correlation import PeriodicCanvas
from rae_core.stages.coarse.wide.orientations import Orientations
from rae_core.util.threads import in_threads


@dataclass(frozen=True)
class Candidate:
    """A `transform` from template to reference pixels, and its z-score with the smaller image `cells` wide."""

    transform: affine.AffineCoefficients
    score: float
    cells: float


@dataclass(frozen=True)
class Sweep:
    """Groups of linear maps (n, 2, 2) of one scale each, and the canvas on which each group is tried."""

    groups: list[tuple[PeriodicCanvas, np.ndarray]]
    cells: float

    @classmethod
    def plan(
        cls,
        images: tuple[Orientations, Orientations],
        initial: affine.Map,
        limits: SearchLimits,
        family: Family,
        cells: float,
    ) -> "Sweep":
        """`initial`, corrected by each map of a family within the limits, with the smaller image `cells` wide."""
        longest = min(max(image.shape) / image.side for image in images)
        groups = []
        for corrections in linear_maps(limits, family, WIDE.step / (cells * longest)):
            linear = corrections @ affine.linear_part(initial)
            groups.append((PeriodicCanvas.holding(*images, linear, cell_size(images, linear[0], cells)), linear))
        return cls(groups, cells)

    @property
    def cost(self) -> int:
        """Pairs of a map and a shift."""
        return sum(len(linear) * math.prod(canvas.shape) for canvas, linear in self.groups)

    def candidates(self, expected: np.ndarray, shift: float) -> list[Candidate]:
        """The best of each map's best shift. The template's centre stays within `shift` pixels of `expected`."""

        def best_of(group: tuple[PeriodicCanvas, np.ndarray]) -> list[Candidate]:
            canvas, linear = group
            allowed = canvas.within(expected, shift + canvas.cell).astype(np.float32).ravel()
            scores, places = [], []
            for surfaces in canvas.surfaces(linear):
                flat = surfaces.reshape(len(surfaces), -1)
                flat *= allowed
                places += flat.argmax(axis=1).tolist()
                scores += flat[np.arange(len(flat)), places[-len(flat) :]].tolist()
            positions = canvas.position(np.column_stack(np.divmod(places, canvas.shape[1])[::-1]))
            maps = np.concatenate([linear, (positions - linear @ canvas.template.centre)[..., None]], axis=-1)
            best = np.argsort(scores)[::-1][: WIDE.most_climbed]
            return [Candidate(affine.coefficients_of(maps[n]), scores[n], self.cells) for n in best]

        return list(itertools.chain(*in_threads(best_of, self.groups)))


def cell_size(images: tuple[Orientations, Orientations], linear: np.ndarray, cells: float) -> float:
    """In reference pixels, such that the image that shows less ground is `cells` wide."""
    return min(images[0].side, images[1].side * affine.pixel_size(linear)) / cells


def linear_maps(limits: SearchLimits, family: Family, step: float) -> list[np.ndarray]:
    """Maps (n, 2, 2) within the limits, `step` apart in radians and in log scale, grouped by their scale.

    - similar: a rotation and one scale;
    - upright: quarter turns, with a scale along each axis;
    - stretched: a rotation, with a scale along each axis of the template or of the reference.
    """
    angles = ticks(math.radians(limits.rotation), step)
    if family == "upright":
        angles = np.radians([angle for angle in (0, 90, -90, 180) if abs(angle) <= limits.rotation])
    cos, sin = np.cos(angles), np.sin(angles)
    turns = np.stack([cos, -sin, sin, cos], axis=-1).reshape(-1, 2, 2)
    if limits.mirror:
        turns = np.concatenate([turns, turns * [1, -1]])
    logs = ticks(limits.log_scale, step)
    if family == "similar":
        return [turns * math.exp(log) for log in logs]
    groups: dict[int, list[np.ndarray]] = {}
    for i, j in itertools.product(range(len(logs)), repeat=2):
        factors = np.exp(logs[[i, j]])
        if family == "upright":
            groups.setdefault(i + j, []).append(turns * factors)
        elif i != j:
            groups.setdefault(i + j, []).extend([turns * factors, turns * factors[:, None]])
    return [np.concatenate(group) for group in groups.values()]
