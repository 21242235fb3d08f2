"""Matching a pair that may agree only as a whole, as radar and a photograph of a town do.

Layover and leaning roofs scatter the edges by pixels, so no fragment has a peak of its own. The sum of all blocks has
one, and each block's slope there says which way that block pulls.
"""

import math

import numpy as np
from scipy import ndimage

from rae_core.fitting.polynomial.constants import FIT
from rae_core.fitting.polynomial.least_squares import least_squares
from rae_core.geometry import affine
from rae_core.imaging.correlation import peak_of
from rae_core.model.alignment import Alignment
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.stages.coarse.constants import COARSE, VOTE
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.steps.trials import Trials
from rae_core.stages.coarse.vote.canvas import Canvas
from rae_core.stages.coarse.vote.hypotheses import tiling_of
from rae_core.stages.coarse.vote.tiles import tile_surfaces

_STENCIL = np.array([-1.0, 0.0, 1.0])  # lags around the peak


def match_blocks(problem: Problem, proposal: Proposal, tuned: Alignment) -> Matches | None:
    """A match for each block that supports the proposal. Its `bound` is the width of their common peak.

    None where the `tuned` fragments are sure to do better, or if the evidence was not that of one rigid piece.
    """
    if tuned.sharp or proposal.bent or proposal.model.relief or proposal.significance(problem.settings) < 1:
        return None
    if Trials.spread(problem, tuned, tuned.fragment_size).log_false_alarms(tuned) < FIT.sharp_enough:
        return None
    model, blocks = proposal.model, None
    for _ in range(COARSE.block_passes):
        blocks = _blocks_around(problem, proposal, model)
        if blocks is None:
            return None
        model = least_squares(model, blocks, blocks.sigma**-2.0).model
    return blocks


def _blocks_around(problem: Problem, proposal: Proposal, model: PolynomialModel) -> Matches | None:
    """One step of Newton's method from the `model`. Lengths are working pixels."""
    canvas, reach = Canvas(problem.pair, proposal.factor, model.tangent(), 0.0), VOTE.smallest_radius // 2
    valid = np.logical_and(*canvas.valid())
    about = max(round(math.sqrt(valid.sum()) / COARSE.blocks_across), VOTE.smallest_tile)
    size, corners = tiling_of(valid, valid, about, 0)
    if len(corners) < COARSE.fewest_blocks:
        return None
    # Signed gradients of unlike images may lock half a wave away. A DEM keeps the light that its vote chose.
    comparison = proposal.comparison if problem.pair.shaded else problem.comparison("squared gradient")
    surfaces, _ = tile_surfaces(*canvas.features(comparison), corners, size, reach)
    surfaces = ndimage.gaussian_filter(surfaces, (0, COARSE.block_smoothing, COARSE.block_smoothing))

    near = slice(reach - round(VOTE.same_peak), reach + round(VOTE.same_peak) + 1)
    peak = peak_of(surfaces.sum(axis=0)[near, near]).index + near.start
    places = np.meshgrid(peak[1] + _STENCIL, peak[0] + _STENCIL, indexing="ij")
    around = np.array([ndimage.map_coordinates(surface, places, mode="nearest") for surface in surfaces], float)
    heights, (by_row, by_col) = around[:, 1, 1], np.gradient(around, axis=(1, 2))
    slopes, total = np.column_stack([by_col[:, 1, 1], by_row[:, 1, 1]]), around.sum(axis=0)
    shear = (total[0, 2] + total[2, 0] - total[0, 0] - total[2, 2]) / 4
    curvature = np.array([[-np.diff(total[1], 2)[0], shear], [shear, -np.diff(total[:, 1], 2)[0]]]) / heights.sum()
    flattest = np.linalg.eigvalsh(curvature)[0]
    # Chance gives a block a height of about 1, so that of a faint one says little. All are drawn towards the mean.
    support = np.maximum(heights, 0) + heights.mean() / 2
    support *= heights.sum() / support.sum()
    if flattest <= 0 or heights.sum() <= 0:
        return None

    pulls = np.linalg.solve(curvature, slopes.T).T / support[:, None]
    centres = corners + size / 2
    template = affine.apply(affine.invert(canvas.from_template), centres)
    reference = affine.apply(canvas.to_working, centres + peak - reach + pulls)
    ones = np.ones(len(corners))
    scatter = math.sqrt(np.mean(support[:, None] * pulls**2))
    width, sigma = canvas.factor / math.sqrt(flattest) * ones, canvas.factor * scatter / np.sqrt(support)
    correlation = heights / size  # as if each pixel were independent, so rather too low
    return Matches(
        np.arange(len(ones)), template, reference, 0 * ones, correlation, reach * canvas.factor * ones, width, sigma
    )
