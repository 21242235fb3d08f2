"""Affine starts for the paper's EM, from triples of candidates (section 3.6).

At 2 % inliers almost no random triple is clean. So triples are drawn among candidates that agree on a
displacement, kept if they pass the d_max0 test, and ranked by their support.
"""

import numpy as np

from rae_core.geometry.grid import mesh
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.stages.em.constants import EM
from rae_core.util.robust import epanechnikov, reweighted_fit, sampled_fits


def affine_starts(
    matches: Matches, initial: PolynomialModel, count: int, random: np.random.Generator
) -> list[PolynomialModel]:
    """Up to `count` distinct models near `initial`, best supported first."""
    start = initial.with_order(1).with_relief(None)
    design = start.design(matches.template, matches.height)
    offsets = matches.reference - design @ start.parameters
    limit = float(matches.zone.max()) + EM.tolerance
    box = mesh(*zip(matches.template.min(axis=0), matches.template.max(axis=0), strict=True)).reshape(-1, 2)
    extremes = start.design(box, np.zeros(4))

    found: list[tuple[float, np.ndarray]] = []
    for members in _crowded_cells(matches.template, offsets, limit, count):
        triples = random.choice(members, (EM.triples, 3))
        fragments = np.sort(matches.fragment[triples], axis=1)
        triples = triples[(np.diff(fragments).min(axis=1) > 0) & (abs(np.linalg.det(design[triples])) > 1e-6)]
        changes = sampled_fits(design, offsets, triples)
        # The corners of the candidates' box may lie outside the overlap, so they get some slack.
        changes = changes[np.linalg.norm(extremes @ changes, axis=-1).max(axis=-1) < 1.25 * limit]
        if len(changes):
            support = _support(offsets[members] - design[members] @ changes)
            found.append(_grown(changes[np.argmax(support)], design, offsets))

    kept: list[np.ndarray] = []
    for _, change in sorted(found, key=lambda item: -item[0]):
        if all(np.abs(extremes @ (change - other)).max() > EM.tolerance for other in kept):
            kept.append(change)
    return [start.with_parameters(start.parameters + change) for change in kept[:count]]


def _support(residuals: np.ndarray) -> np.ndarray:
    return epanechnikov(residuals, EM.tolerance).sum(axis=-1)


def _grown(change: np.ndarray, design: np.ndarray, offsets: np.ndarray) -> tuple[float, np.ndarray]:
    """A triple's model refitted to the candidates near it, and its support."""
    near = np.linalg.norm(offsets - design @ change, axis=1) < 8 * EM.tolerance
    design, offsets = design[near], offsets[near]
    change = reweighted_fit(design, offsets, change, np.multiply((2, 2, 1.5, 1.5, 1, 1), EM.tolerance))
    return float(_support(offsets - design @ change)), change


def _crowded_cells(points: np.ndarray, offsets: np.ndarray, limit: float, count: int) -> list[np.ndarray]:
    """Indices of the candidates around the fullest cells of displacement, over rotations and scales."""
    arms = (points - points.mean(axis=0)) @ [1, 1j]
    displacements, radius = offsets @ [1, 1j], float(np.abs(arms).max()) + 1
    groups = []
    for cell in EM.cells:
        steps = min(EM.most_steps, int(min(EM.linear_error * radius, limit) / cell))
        ticks = np.arange(-steps, steps + 1) * cell / radius
        side = int(4 * limit / cell) + 4
        peaks = []
        for linear in (ticks[:, None] + 1j * ticks).ravel():
            moved = (displacements - linear * arms) * (2 / cell) + side * (1 + 1j)
            index = np.clip(moved.imag, 0, 2 * side - 1).astype(int) * 2 * side
            index += np.clip(moved.real, 0, 2 * side - 1).astype(int)
            halves = np.bincount(index, minlength=4 * side**2).reshape(2 * side, 2 * side)
            cells = halves[1:, 1:] + halves[:-1, 1:] + halves[1:, :-1] + halves[:-1, :-1]
            row, col = divmod(int(cells.argmax()), len(cells))
            peaks.append((cells[row, col], linear, (col + 1 - side + 1j * (row + 1 - side)) * cell / 2))
        for _, linear, centre in sorted(peaks, key=lambda peak: -peak[0])[:count]:
            groups.append(np.flatnonzero(np.abs(displacements - linear * arms - centre) < 0.8 * cell))
    return [group for group in groups if len(group) >= 3]
