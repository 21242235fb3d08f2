"""Sweeps of growing cost, each followed by climbing, until one alignment stands out."""

from collections.abc import Iterator

import numpy as np

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.limits import SearchLimits, correction
from rae_core.stages.coarse.constants import WIDE, Budgets, Family
from rae_core.stages.coarse.wide.climb import climb, score
from rae_core.stages.coarse.wide.orientations import Orientations
from rae_core.stages.coarse.wide.sweep import Candidate, Sweep, cell_size
from rae_core.util.threads import in_threads


def best_of_sweeps(
    images: tuple[Orientations, Orientations],
    initial: affine.AffineCoefficients,
    limits: SearchLimits,
    budgets: Budgets,
) -> Iterator[tuple[list[Candidate], float]]:
    """After each sweep: the best distinct candidates so far within the stated limits, and the hypotheses tried."""
    if min(image.side / image.spacing for image in images) < WIDE.sweep_cells[0]:
        return
    found: list[Candidate] = []
    tried = 0.0
    for sweep in _sweeps(images, initial, limits, budgets):
        tried += sweep.cost * WIDE.climbing_freedom
        candidates = sweep.candidates(affine.apply(initial, images[1].centre), limits.shift)
        for cells in sorted({min(max(each, sweep.cells), _finest(images)) for each in WIDE.climb_cells}):
            count = min(max(round(WIDE.most_climbed * (WIDE.climb_cells[0] / cells) ** 2), 3), WIDE.most_climbed)

            def climbed(start: Candidate, cells: float = cells) -> list[Candidate]:
                return score(images, climb(images, start.transform, cells), cells)

            candidates = [
                each
                for pair in in_threads(climbed, _distinct(images, candidates, count))
                for each in pair
                if not limits.exceeded_by(correction(each.transform, initial, images[0].shape, images[1].shape))
            ]
            found += candidates
        if found:
            yield _distinct(images, found, WIDE.most_voted), tried


def _sweeps(
    images: tuple[Orientations, Orientations], initial: affine.Map, limits: SearchLimits, budgets: Budgets
) -> Iterator[Sweep]:
    """Each family that the limits call for, with as many cells as its budget allows."""
    stretches = limits.scale > WIDE.climbable_scale
    wanted: dict[Family, bool] = {
        "similar": True,
        "upright": stretches,
        "stretched": stretches and limits.rotation > WIDE.climbable_rotation,
    }
    done: dict[Family, float] = {}
    for family, budget in budgets:
        if not wanted[family]:
            continue
        chosen = None
        for cells in WIDE.sweep_cells:
            sweep = Sweep.plan(images, initial, limits, family, cells)
            if sweep.cost > (budget if chosen else WIDE.overdraft * budget) or (chosen and cells > _finest(images)):
                break
            chosen = sweep
        if chosen and chosen.cells > done.get(family, 0):
            done[family] = chosen.cells
            yield chosen


def _finest(images: tuple[Orientations, Orientations]) -> float:
    """The most cells across the smaller image: a cell pools two samples a side at least."""
    return min(image.side / image.spacing for image in images) / 2


def _distinct(images: tuple[Orientations, Orientations], candidates: list[Candidate], count: int) -> list[Candidate]:
    """The best `count` that differ from every better one, on average over the smaller image."""
    kept: list[Candidate] = []
    places: list[np.ndarray] = []
    backwards = images[0].side < images[1].side
    points = lattice(images[not backwards].shape, 3)
    for candidate in sorted(candidates, key=lambda each: -each.score):
        transform = affine.invert(candidate.transform) if backwards else candidate.transform
        place = affine.apply(transform, points)
        width = cell_size(images[::-1] if backwards else images, affine.linear_part(transform), 1)
        if not kept or np.linalg.norm(places - place, axis=-1).mean(axis=1).min() > WIDE.same_peak * width:
            kept.append(candidate)
            places.append(place)
            if len(kept) == count:
                break
    return kept
