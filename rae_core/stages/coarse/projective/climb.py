"""From an affine that fits a part of a frame to the homography that fits all of it, where keypoints find nothing."""

import math

import numpy as np
from scipy import ndimage

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import mesh
from rae_core.stages.coarse.constants import VOTE
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.projective.constants import PROJECTIVE
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.vote.canvas import Canvas
from rae_core.stages.coarse.vote.hypotheses import tiling_of
from rae_core.stages.coarse.vote.levels import level_factors
from rae_core.stages.coarse.vote.tiles import tile_surfaces

_AFFINE = 6  # parameters; a homography has two more


def climb_to_perspective(problem: Problem, proposal: Proposal) -> np.ndarray | None:
    """The homography (3, 3) near a proposal along which tiles correlate best, if no affine does nearly as well."""
    reach = PROJECTIVE.climb_reach
    canvas = Canvas(problem.pair, level_factors(problem.pair)[0], proposal.model.tangent(), 0.0)
    valid = np.logical_and(*canvas.valid())
    about = max(round(math.sqrt(valid.sum()) / PROJECTIVE.tiles_across), VOTE.smallest_tile)
    size, corners = tiling_of(valid, valid, about, 0)
    centres = corners + size / 2
    if len(corners) < PROJECTIVE.fewest_tiles or not affine.spans_plane(centres):
        return None
    surfaces, _ = tile_surfaces(*canvas.features(proposal.comparison), corners, size, reach)
    surfaces /= math.sqrt(len(corners))  # a sum of all is then a z-score
    basis = _basis(centres, np.maximum(surfaces[:, reach, reach], 0) + surfaces.std())

    starts = np.zeros((PROJECTIVE.climb_starts**2, _AFFINE + 2))
    ticks = np.linspace(-1, 1, PROJECTIVE.climb_starts)
    starts[:, _AFFINE:] = mesh(ticks, ticks).reshape(-1, 2) * reach / np.abs(basis[..., _AFFINE:]).max(axis=(0, 1))
    moves, score = _climbed(surfaces, basis, starts)
    _, affine_score = _climbed(surfaces, basis[..., :_AFFINE], np.zeros((1, _AFFINE)))
    if score**2 - affine_score**2 < PROJECTIVE.significant_perspective:
        return None
    template = affine.apply(affine.invert(canvas.from_template), centres)
    return homography.fit(template, affine.apply(canvas.to_working, centres + moves))


def _basis(centres: np.ndarray, support: np.ndarray) -> np.ndarray:
    """(tiles, 2, 8): how a slight homography moves each tile. The last two leave tiles with `support` most in place."""
    u, v = (centres - centres.mean(axis=0)).T
    one, zero = np.ones_like(u), np.zeros_like(u)
    across, down = [one, u, v, zero, zero, zero, u * u, u * v], [zero, zero, zero, one, u, v, u * v, v * v]
    terms, root = np.transpose([across, down], (2, 0, 1)), np.sqrt(support / support.sum())[:, None, None]
    return np.linalg.qr((terms * root).reshape(-1, _AFFINE + 2))[0].reshape(terms.shape) / root


def _climbed(surfaces: np.ndarray, basis: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, float]:
    """The moves (tiles, 2) of the highest summit from the `starts` (n, parameters) by pattern search, and its score."""
    count, reach = basis.shape[-1], surfaces.shape[1] // 2
    probes = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    for step in PROJECTIVE.climb_steps:
        blurred = ndimage.gaussian_filter(surfaces, (0, step / 2, step / 2))
        for _ in range(PROJECTIVE.moves_per_step):
            tried = starts[:, None] + step * probes
            lags = np.moveaxis(np.tensordot(tried, basis, (-1, -1)), -1, 0) + reach
            tiles = np.broadcast_to(np.arange(len(surfaces)), lags.shape[1:])
            scores = ndimage.map_coordinates(blurred, [tiles, lags[1], lags[0]], order=1).sum(axis=-1)
            starts = tried[np.arange(len(tried)), scores.argmax(axis=1)]
        starts = starts[np.argsort(-scores.max(axis=1), kind="stable")[: math.ceil(len(starts) / 3)]]
    return basis @ starts[0], float(scores.max())
