"""The vote on homographies that came from elsewhere. Whatever chose them adds nothing to their score."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rae_core.geometry import affine, homography
from rae_core.geometry.grid import clipped, grown, window_around, window_origin, window_shape
from rae_core.imaging.image import WorkingImage, coverage_of, read_window
from rae_core.model.pair import Pair
from rae_core.raster.grids.warp import Warp
from rae_core.stages.coarse.constants import VOTE
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.projective.constants import PROJECTIVE
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.vote.levels import vote_around


def every_homography(pair: Pair) -> float:
    """How many a vote can tell apart: each of four corners may lie anywhere in the larger image.

    A matcher may have looked at the pixels in any way, so it counts as having tried them all.
    """
    return (max(math.prod(image.shape) for image in pair.images) / PROJECTIVE.corner_cell**2) ** 4


def best_of(problem: Problem, candidates: list[np.ndarray], swept: float) -> Proposal | None:
    """The homography (3, 3) with the highest vote, within the stated limits. Another alignment is its rival."""
    shapes = problem.pair.template.shape, problem.pair.reference.shape
    voted: list[tuple[Proposal, np.ndarray]] = []
    for candidate in candidates:
        ties = homography.overlap(candidate, *shapes)
        if not affine.spans_plane(ties[:, :2]) or any(_is_same(candidate, each, ties) for each, _ in voted):
            continue
        proposal = _vote(problem, candidate, ties, swept)
        if proposal and not problem.limits.exceeded_by(problem.correction(proposal.model)):
            voted.append((proposal, ties))
    if not voted:
        return None
    best, ties = max(voted, key=lambda each: each[0].score)
    rivals = [each.score for each, _ in voted if not _is_same(_map_of(each), best, ties)]
    return replace(best, rival=max([best.rival, *rivals]))


def _map_of(proposal: Proposal) -> np.ndarray:
    return homography.matrix(proposal.homography) if proposal.homography else affine.matrix(proposal.model.tangent())


def _is_same(candidate: np.ndarray, proposal: Proposal, ties: np.ndarray) -> bool:
    """Whether they meet on a part of the `ties` (n, 4), as roofs and the ground between them do."""
    gaps = homography.apply(candidate, ties[:, :2]) - homography.apply(_map_of(proposal), ties[:, :2])
    return bool(np.mean(np.linalg.norm(gaps, axis=1) < VOTE.same_peak * proposal.factor) > PROJECTIVE.meeting_share)


def _vote(problem: Problem, candidate: np.ndarray, ties: np.ndarray, swept: float) -> Proposal | None:
    """A proposal holds its homography only if the rounds could not start from an affine."""
    anchor = np.median(ties[:, :2], axis=0)
    scales = np.linalg.svd(homography.jacobian(candidate, anchor), compute_uv=False)
    is_affine = homography.departure(ties[:, :2], ties[:, 2:]) < PROJECTIVE.affine_enough
    if is_affine and np.abs(np.log(scales)).max() < math.log(PROJECTIVE.largest_scale):
        return vote_around(problem, affine.fit(ties[:, :2], ties[:, 2:]), swept)

    area = math.prod(np.ptp(ties[:, 2:], axis=0).tolist())
    factor = 2 ** int(math.log2(max(math.sqrt(area) / PROJECTIVE.rectified_side, math.sqrt(scales.prod()), 1)))
    rectified, to_working = _rectified(problem.pair, candidate, ties, factor)
    if not all(image.coverage.any() for image in rectified.images):
        return None
    found = vote_around(replace(problem, pair=rectified), affine.IDENTITY, swept)
    if found is None:
        return None
    corrected = to_working @ affine.matrix(found.model.tangent()) @ np.linalg.inv(to_working) @ candidate
    return replace(
        found,
        model=problem.model(homography.tangent(corrected, anchor)),
        factor=found.factor * factor,
        homography=homography.coefficients_of(corrected),
    )


def _rectified(pair: Pair, candidate: np.ndarray, ties: np.ndarray, factor: int) -> tuple[Pair, np.ndarray]:
    """Both images around their overlap on the reference's level `factor`, and the (3, 3) to its working pixels."""
    reference = pair.level(factor)[0]
    window = clipped(grown(window_around(ties[:, 2:] / factor, 0), PROJECTIVE.rectified_margin), reference.shape)
    to_working = affine.matrix(affine.compose(affine.scaling(factor), affine.translation(*window_origin(window))))
    to_template = partial(homography.apply, homography.invert(candidate) @ to_working)
    template = np.empty(window_shape(window), np.float32)
    warp = Warp(to_template, window_shape(window), pair.template.shape, "cubic6", step=4)
    for part, (pixels,) in warp.tiles(lambda needed: read_window(pair.template.pixels, needed)[None]):
        template[part] = pixels
    images = zip(pair.images, (read_window(reference, window), template), strict=True)
    first, second = (WorkingImage(pixels, coverage_of(pixels), image.kind, image.level) for image, pixels in images)
    return Pair(first, second, holds_levels=True), to_working
