"""Mosaics: pieces of the template that are each rigid, with seams between them."""

from dataclasses import replace

import numpy as np

from rae_core.fitting.field.constants import FIELD
from rae_core.geometry.grid import whole
from rae_core.imaging.filters import gaussian, local_mean, tent
from rae_core.matching.cells.constants import CELLS
from rae_core.matching.cells.search import aggregated, correlation_scores
from rae_core.matching.overlay import Overlay
from rae_core.model.field import FieldEstimate
from rae_core.util.modes import densest

_MOST_PIECES = 4
_REACH = 4  # lags, over which a cell's chance correlation is measured


def piece_offsets(displacements: np.ndarray, weight: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """The displacement (2,) of each piece, the largest first; none unless the cells form a mosaic.

    `displacements` (n, 2) are measured to `tolerance` pixels. They must gather in a few tight modes, with
    little on the way between them, as there would be around a landslide.
    """
    modes = densest(displacements[:: 1 + len(weight) // 1000], tolerance, _MOST_PIECES)
    offsets: list[np.ndarray] = []
    weight, taken = weight / weight.sum(), np.zeros(len(weight), bool)
    for mode in modes:
        own = np.linalg.norm(displacements - mode, axis=1) < tolerance
        known = any(np.linalg.norm(mode - other) < 1.5 * tolerance for other in offsets)
        if known or weight[own].sum() < FIELD.piece_share:
            continue
        if offsets and _on_the_way(displacements - offsets[0], weight, mode - offsets[0], tolerance) > (
            FIELD.ramp_share * weight[own].sum()
        ):
            return []
        offsets.append(np.average(displacements[own], axis=0, weights=weight[own]))
        taken |= own
    return offsets if len(offsets) > 1 and weight[taken].sum() > FIELD.mosaic_share else []


def _on_the_way(displacements: np.ndarray, weight: np.ndarray, step: np.ndarray, tolerance: float) -> float:
    """The weight of the displacements (n, 2) that lie between zero and `step` (2,), beyond what scatter explains."""
    along, across = np.linalg.solve([[step[0], -step[1]], [step[1], step[0]]], displacements.T)
    on_line = weight * (np.abs(across) * np.linalg.norm(step) < tolerance)
    # Scatter falls on both sides of each piece alike. Only the middle half of the way is counted.
    between, before, beyond = (on_line[np.abs(along - middle) < 0.25].sum() for middle in (0.5, -0.5, 1.5))
    return float(2 * (between - before - beyond))


def as_mosaic(overlay: Overlay, offsets: list[np.ndarray]) -> FieldEstimate | None:
    """Each cell given to the piece whose offset (2,) correlates best, by semi-global matching with a Potts penalty.

    None if the smooth field correlates better, as over terraced relief.
    """
    estimate, field = overlay.estimate, overlay.estimate.field

    def score(displacement: np.ndarray) -> np.ndarray:
        moved = replace(field, displacement=np.broadcast_to(displacement, field.displacement.shape))
        alignment = replace(overlay.alignment, estimate=replace(estimate, field=moved))
        volume = correlation_scores(replace(overlay, alignment=alignment), whole(overlay.shape), _REACH).volume
        return np.clip(volume[..., _REACH, _REACH], -2, 4)

    scores = np.stack(list(map(score, offsets)), axis=-1)
    # The pieces stand in for one row of lags. A step costs as much as a jump, so their order does not matter.
    volume = np.full((*scores.shape[:2], 2 * _REACH, 2 * _REACH), -1e3, np.float32)
    volume[..., 0, : len(offsets)] = scores
    pieces = aggregated(volume, CELLS.jump_penalty / 2, CELLS.jump_penalty / 2)[..., 0, :].argmax(axis=-1)
    is_chosen = np.arange(len(offsets)) == pieces[..., None]
    chosen, rival = (scores.max(axis=-1, where=which, initial=-np.inf) for which in (is_chosen, ~is_chosen))
    if chosen.sum() < score(field.displacement).sum():
        return None

    # A seam may lie anywhere in its cells, and as far as no match says otherwise.
    displacement, everywhere = np.array(offsets)[pieces], np.ones(pieces.shape)
    lead = local_mean(chosen - rival, everywhere, tent(2))
    layers = np.moveaxis(displacement, -1, 0)
    near, far = (
        (local_mean(layers**2, everywhere, taps) - local_mean(layers, everywhere, taps) ** 2).mean(axis=0)
        for taps in (tent(1), gaussian(FIELD.seam_width))
    )
    seams = np.maximum(near, 2 * far * np.clip(FIELD.seam_lead - lead, 0, 1) ** 2).clip(min=0)
    return replace(
        estimate, field=replace(field, displacement=displacement), pieces=pieces.astype(np.uint8), seams=seams
    )
