"""Mosaics: pieces of the template that are each rigid, with seams between them."""

from dataclasses import replace

import numpy as np

from rae_core.geometry.grid import whole
from rae_core.matching.dense.constants import FIELD
from rae_core.matching.dense.overlay import CELL, Overlay
from rae_core.matching.dense.search import aggregated, at_lags, correlation_scores
from rae_core.matching.dense.splines import local_mean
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


def as_mosaic(overlay: Overlay, estimate: FieldEstimate, offsets: list[np.ndarray]) -> FieldEstimate | None:
    """Each cell given to the piece whose offset (2,) correlates best, by semi-global matching with a Potts penalty.

    None if the smooth `estimate` correlates better, as over terraced relief.
    """
    field, window = estimate.field, whole((overlay.cells[0] * CELL, overlay.cells[1] * CELL))

    def score(displacement: np.ndarray) -> np.ndarray:
        moved = replace(field, displacement=np.broadcast_to(displacement, field.displacement.shape))
        volume = correlation_scores(overlay, moved, window, _REACH)[0]
        return np.clip(volume[..., volume.shape[-1] // 2], -2, 4)

    scores = np.full((*overlay.cells, _MOST_PIECES), -1e3, np.float32)
    scores[..., : len(offsets)] = np.stack(list(map(score, offsets)), axis=-1)
    total = aggregated(scores, FIELD.jump_penalty / 2, FIELD.jump_penalty / 2)
    pieces = total.argmax(axis=-1)
    own = at_lags(scores, pieces)
    if own.sum() < FIELD.mosaic_score * score(field.displacement).sum():
        return None

    # A seam may lie anywhere in its cells, and as far as no match says otherwise.
    displacement = np.array(offsets)[pieces]
    others = np.where(np.arange(_MOST_PIECES) == pieces[..., None], -np.inf, scores).max(axis=-1)
    everywhere = np.ones(pieces.shape)
    lead = local_mean((own - others)[None], everywhere, 2)[0]
    layers = np.moveaxis(displacement, -1, 0)
    near, far = (
        (local_mean(layers**2, everywhere, n) - local_mean(layers, everywhere, n) ** 2).mean(axis=0)
        for n in (1, FIELD.seam_passes)
    )
    seams = np.maximum(near, 2 * far * np.clip(FIELD.seam_lead - lead, 0, 1) ** 2).clip(min=0)
    return replace(
        estimate, field=replace(field, displacement=displacement), pieces=pieces.astype(np.uint8), seams=seams
    )
