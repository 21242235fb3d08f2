"""The searches for a start, and the order in which they are tried. They only propose; `gate.accept` decides."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from rae_core.geometry import affine
from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, SearchLimits
from rae_core.matching.dense.significance import held_out_score
from rae_core.model.polynomial_model import PolynomialModel
from rae_core.stages.coarse.constants import COARSE, WIDE
from rae_core.stages.coarse.locate import CoarsePeak, as_given, locate
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.vote import Vote
from rae_core.stages.coarse.wide.propose import Proposal, proposals


@dataclass(frozen=True)
class Search:
    """`propose` is given the problem and the best peak of the searches before it. `name` is for people."""

    name: str
    propose: Callable[[Problem, CoarsePeak | None], Iterator[CoarsePeak]]


def searches_for(problem: Problem) -> list[Search]:
    """The cheapest first. Each is run only if the gate found all before it too weak."""
    if problem.settings.start == "georeferencing":
        return [VOTE]
    if not problem.may_widen:
        return [VOTE, BENT_VOTE]
    if problem.limits.rotation > COARSE.tile_rotation or problem.limits.scale > COARSE.tile_scale:
        # The wide search costs less than the finer votes, and a bent vote would take a turn for a bend.
        return [QUICK_VOTE, WIDE_SEARCH, VOTE, BENT_VOTE]
    return [VOTE, BENT_VOTE, WIDE_SEARCH]


def _vote(problem: Problem, _: CoarsePeak | None) -> Iterator[CoarsePeak]:
    """For the usual error of a georeferencing: a shift, with little rotation and scale."""
    if peak := locate(problem.scene, problem.initial, problem.max_shift, problem.settings):
        yield peak


def _quick_vote(problem: Problem, _: CoarsePeak | None) -> Iterator[CoarsePeak]:
    """The coarsest level alone, if it is decisive. Under a large turn, the ground at the pivot can win narrowly."""
    peak = locate(problem.scene, problem.initial, problem.max_shift, problem.settings, levels=1)
    if peak and peak.strength(problem.settings) >= COARSE.decisive:
        yield peak


def _bent_vote(problem: Problem, best: CoarsePeak | None) -> Iterator[CoarsePeak]:
    """The best peak so far, scored along a field. Relief or a seam spreads a vote over many alignments."""
    settings = problem.settings
    if best is None or settings.strategy == "paper" or best.vote.score < COARSE.promising * settings.min_vote:
        return
    score, lead = held_out_score(problem.scene.pair(best.comparison, best.model))
    vote = replace(best.vote, score=score / COARSE.held_out_margin, lead=lead / COARSE.held_out_margin)
    bent = replace(best, vote=vote)
    if bent.strength(settings) > best.strength(settings):
        yield bent


def _wide_search(problem: Problem, _: CoarsePeak | None) -> Iterator[CoarsePeak]:
    """For any shift, rotation and scale within the limits: the best alignment after each sweep."""
    scene, settings = problem.scene, problem.settings
    last_score = 0.0
    for proposal in proposals(problem.orientations, problem.initial, problem.limits, WIDE.sweeps):
        # Over heights, a vote around the proposal says more, since it tries each light and each parallax.
        if (scene.shaded or scene.terrain) and proposal.score > max(WIDE.promising, last_score):
            near = locate(scene, proposal.transform, COARSE.smallest_radius, settings)
            if near and (near := replace(near, tried=proposal.tried)).strength(settings) >= 1:
                yield near
        last_score = proposal.score
        yield _as_peak(problem, proposal)


VOTE = Search("A vote of tiles", _vote)
QUICK_VOTE = Search("A vote of tiles on small copies", _quick_vote)
BENT_VOTE = Search("A vote along bent ground", _bent_vote)
WIDE_SEARCH = Search("A wide search over shifts, rotations and scales", _wide_search)


def past_the_limits(problem: Problem) -> CoarsePeak | None:
    """An alignment that stands out in one cheap sweep with no limits. It explains a refusal, and never answers."""
    limits = problem.limits
    if limits.mirror and limits.scale >= ANY_SCALE and "shift" not in limits.stated:
        return None
    unlimited = SearchLimits(math.inf, ANY_ROTATION, ANY_SCALE)
    for proposal in proposals(problem.orientations, problem.initial, unlimited, WIDE.explaining_sweeps):
        peak = _as_peak(problem, proposal)
        if peak.strength(problem.settings) >= 1:
            return peak
    return None


def _as_peak(problem: Problem, proposal: Proposal) -> CoarsePeak:
    model = PolynomialModel.from_affine(proposal.transform, problem.scene.template.shape)
    vote = Vote(proposal.score, proposal.lead, affine.IDENTITY)
    return replace(as_given(problem.scene, model, problem.settings), vote=vote, tried=proposal.tried)
