"""The vote on an image pyramid, from coarse to fine, until one level is decisive."""

import math
from dataclasses import replace

import numpy as np

from rae_core.geometry import affine
from rae_core.imaging.image import COVERAGE_CELL
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.pair import Pair
from rae_core.model.polynomial_model import Relief
from rae_core.stages.coarse.constants import VOTE
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.vote.canvas import Canvas
from rae_core.stages.coarse.vote.hypotheses import HypothesisGrid, Vote, Zone, vote
from rae_core.stages.coarse.vote.tiles import clipped_spectrum, half_whitened, tile_surfaces
from rae_core.util.threads import in_threads


def vote_near(
    problem: Problem, transform: affine.AffineCoefficients, shift: float, levels: int = VOTE.levels, swept: float = 0.0
) -> Proposal | None:
    """The strongest vote within `shift` pixels of a transform, on up to so many `levels`, the coarsest first.

    None if the images meet too little to hold one. `swept` counts the hypotheses that led to the transform.
    """
    found: list[Proposal] = []
    for factor in level_factors(problem.pair)[:levels]:
        canvas = Canvas(problem.pair, factor, transform, min(shift, VOTE.widest_radius * factor))
        grid = _hypotheses(problem, canvas)
        if grid is None or (found and grid.cost > VOTE.budget):
            continue
        earlier = found[-1].hypotheses if found else 0.0
        found.append(_vote_on(problem, canvas, grid, earlier, swept))
        if found[-1].strength(problem.settings) >= VOTE.decisive:
            break
    return max(found, key=lambda each: each.strength(problem.settings), default=None)


def vote_around(problem: Problem, transform: affine.AffineCoefficients, swept: float) -> Proposal | None:
    """The vote that weighs what another search found among `swept` hypotheses. Heights may need the finer levels."""
    pair = problem.pair
    levels = VOTE.levels if pair.shaded or pair.terrain else 1
    return vote_near(problem, transform, VOTE.weighing_radius * level_factors(pair)[0], levels, swept)


def level_factors(pair: Pair) -> list[int]:
    """Of the levels on which a vote may be held, the coarsest first."""
    areas = [image.coverage.sum(dtype=float) / 255 * COVERAGE_CELL**2 for image in pair.images]
    narrowest = min(min(image.shape) for image in pair.images)
    largest = min(math.sqrt(min(areas)) / VOTE.coarsest_side, narrowest / VOTE.narrowest)
    power = int(math.log2(max(largest, 1)))
    return [2**n for n in range(power, max(power - VOTE.levels, -1), -1)]


def is_sharp(proposal: Proposal) -> bool:
    """Whether contrast keeps its sign and the images match so well that fragments will."""
    return proposal.comparison.features == "gradient" and proposal.score > VOTE.sharp_score


def _hypotheses(problem: Problem, canvas: Canvas) -> HypothesisGrid | None:
    settings = problem.settings
    rotation = math.radians(min(settings.max_rotation, VOTE.tile_rotation))
    scale = min(-math.log1p(-settings.max_scale / 100), VOTE.tile_scale / 100)
    centre = affine.apply(canvas.from_template, np.array(problem.pair.template.shape[::-1]) / 2)
    return HypothesisGrid.plan(*canvas.valid(), Zone(canvas.shift / canvas.factor, rotation, scale, centre), settings)


def _vote_on(problem: Problem, canvas: Canvas, grid: HypothesisGrid, earlier: float, swept: float) -> Proposal:
    """The winner among all ways to compare the images. Coarser levels tried `earlier` hypotheses."""
    wanted = problem.comparisons()
    hypotheses = earlier + grid.count * len(wanted)

    def proposed(won: Vote, comparison: SimilarityMeasure, relief: Relief | None) -> Proposal:
        transform = affine.compose(canvas.to_working, affine.compose(won.correction, canvas.from_template))
        model = problem.model(transform, relief)
        return Proposal(model, comparison, canvas.factor, won.score, won.rival, hypotheses, swept)

    def hold(way: tuple[SimilarityMeasure, Relief | None]) -> Proposal:
        """The better of one way and, if it is wanted too, the same with the opposite light."""
        comparison, relief = way
        whitening = half_whitened if comparison.features == "squared gradient" else clipped_spectrum
        surfaces, variances = tile_surfaces(*canvas.features(*way), grid.corners, grid.size, grid.reach, whitening)
        found = [proposed(vote(grid, surfaces, variances), comparison, relief)]
        opposite = _turned_light(comparison, 180)
        if opposite and (opposite, relief) in wanted:  # it only reverses every gradient
            found.append(proposed(vote(grid, np.negative(surfaces, surfaces), variances), opposite, relief))
        return max(found, key=lambda each: each.score)

    ways = [(each, relief) for each, relief in wanted if (_turned_light(each, -180), relief) not in wanted]
    found = [] if len(ways) > 2 else [hold(ways[0])]  # with no heights, plain gradients often settle it
    if not (found and is_sharp(found[0]) and found[0].strength(problem.settings) >= VOTE.decisive):
        found += in_threads(hold, ways[len(found) :])
    return max(found, key=lambda each: each.score)


def _turned_light(comparison: SimilarityMeasure, degrees: float) -> SimilarityMeasure | None:
    """The comparison with its heights lit from so much further round; None if it shades none."""
    parts = comparison.reference, comparison.template
    if all(part.light is None for part in parts):
        return None
    turned = (part if part.light is None else replace(part, light=part.light + degrees) for part in parts)
    return SimilarityMeasure(comparison.features, *turned)
