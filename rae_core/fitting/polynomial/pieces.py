"""Rigid pieces that have slipped against each other, as the two sides of a fault do.

One affine through both sides takes most of a small slip for shear. Neighbouring matches, though, nearly always lie
on one side, so their differences show the true linear part. Once that is taken out, each piece is a tight cluster.
"""

import numpy as np
from scipy.spatial import KDTree

from rae_core.fitting.polynomial.constants import FIT
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.util.modes import densest
from rae_core.util.robust import MEDIAN_DISTANCE, quantile, reweighted_fit


def two_pieces(matches: Matches, model: PolynomialModel) -> tuple[PolynomialModel, np.ndarray] | None:
    """The affine `model` moved onto the larger of two pieces, and each match's piece (n,): 0, 1, or −1 for neither.

    None unless two pieces hold most of the matches, each in a region of its own, with little between them.
    """
    if len(matches) < 2 * FIT.smallest_piece:
        return None
    design = model.design(matches.template, matches.height)
    residuals = matches.reference - design @ model.parameters
    neighbours = KDTree(matches.template).query(matches.template, FIT.piece_neighbours + 1)[1][:, 1:]
    slopes, noise = _local_slopes(design[:, 1:], residuals, neighbours)
    radius = FIT.piece_radius * noise
    offsets = np.array(densest(residuals - design[:, 1:] @ slopes, radius, 2))
    if len(offsets) < 2:
        return None

    for _ in range(3):
        level = residuals - design[:, 1:] @ slopes
        member = np.linalg.norm(level[:, None] - offsets, axis=-1) < radius
        if member.sum(axis=0).min() < max(FIT.smallest_piece, FIT.piece_share * len(matches)):
            return None
        inside = member.any(axis=1)
        solution = np.linalg.lstsq(np.column_stack([member, design[:, 1:]])[inside], residuals[inside])[0]
        offsets, slopes = solution[:2], solution[2:]

    slip = offsets[1] - offsets[0]
    along = (level - offsets[0]) @ slip / (slip @ slip)
    on_the_way = ~inside & (np.abs(along - 0.5) < 0.5)
    larger = int(np.argmax(member.sum(axis=0)))
    piece = np.where(inside, ~member[:, larger], -1)
    crossings = (piece[:, None] + piece[neighbours] == 1)[inside].mean()
    if (
        np.linalg.norm(slip) < max(2 * radius, FIT.smallest_slip)
        or inside.mean() < FIT.pieces_share
        or on_the_way.sum() > FIT.ramp_share * member.sum(axis=0).min()
        or crossings > FIT.most_crossings
    ):
        return None
    return model.with_parameters(model.parameters + np.vstack([offsets[larger], slopes])), piece


def _local_slopes(terms: np.ndarray, residuals: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients of `terms` (n, m) that explain the differences between neighbours, and a match's noise."""
    arms = (terms[neighbours] - terms[:, None]).reshape(-1, terms.shape[1])
    differences = (residuals[neighbours] - residuals[:, None]).reshape(-1, 2)
    slopes = np.zeros((terms.shape[1], 2))
    for _ in range(6):
        typical = quantile(np.hypot(*(differences - arms @ slopes).T), 0.5) + FIT.least_scatter
        slopes = reweighted_fit(arms, differences, slopes, [3 * typical])
    return slopes, typical / MEDIAN_DISTANCE / 2**0.5
