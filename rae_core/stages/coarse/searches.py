"""The searches for a start, and the order in which they are tried. They only propose; the gate decides."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, SearchLimits, correction
from rae_core.model.alignment import Alignment
from rae_core.passes.significance import held_out_score
from rae_core.stages.coarse.constants import COARSE, GATE, VOTE, WIDE, Budgets
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.vote.levels import vote_near
from rae_core.stages.coarse.wide.propose import best_of_sweeps
from rae_core.stages.coarse.wide.sweep import Candidate


@dataclass(frozen=True)
class Search:
    """`propose` is given the problem and the best proposal of the searches before it. `name` is for people."""

    name: str
    propose: Callable[[Problem, Proposal | None], Iterator[Proposal]]


def searches_for(problem: Problem) -> list[Search]:
    """The cheapest first. Each is run only if the gate found all before it too weak."""
    if problem.settings.start == "georeferencing":
        return [FULL_VOTE]
    if not problem.may_widen:
        return [FULL_VOTE, BENT_VOTE]
    if problem.limits.rotation > VOTE.tile_rotation or problem.limits.scale > VOTE.tile_scale:
        # The wide search costs less than the finer votes, and a bent vote would take a turn for a bend.
        return [QUICK_VOTE, WIDE_SEARCH, FULL_VOTE, BENT_VOTE]
    return [FULL_VOTE, BENT_VOTE, WIDE_SEARCH]


def _full_vote(problem: Problem, _: Proposal | None) -> Iterator[Proposal]:
    """For the usual error of a georeferencing: a shift, with little rotation and scale."""
    if found := vote_near(problem, problem.initial, problem.max_shift):
        yield found


def _quick_vote(problem: Problem, _: Proposal | None) -> Iterator[Proposal]:
    """The coarsest level alone, if it is decisive. Under a large turn, the ground at the pivot can win narrowly."""
    found = vote_near(problem, problem.initial, problem.max_shift, levels=1)
    if found and found.strength(problem.settings) >= VOTE.decisive:
        yield found


def _bent_vote(problem: Problem, best: Proposal | None) -> Iterator[Proposal]:
    """The best proposal so far, scored along a field. Relief or a seam spreads a vote over many alignments."""
    settings = problem.settings
    if best is None or settings.strategy == "paper" or best.significance(settings) < COARSE.promising:
        return
    score, lead = (
        each / COARSE.held_out_margin for each in held_out_score(problem.pair, Alignment(best.model, best.comparison))
    )
    bent = replace(best, score=score, rival=score - lead, bent=True)
    if bent.strength(settings) > best.strength(settings):
        yield bent


def _wide_search(problem: Problem, _: Proposal | None) -> Iterator[Proposal]:
    return _swept(problem, problem.limits, WIDE.sweeps)


def _swept(problem: Problem, limits: SearchLimits, budgets: Budgets) -> Iterator[Proposal]:
    """For any shift, rotation and scale within the limits. After each sweep, a vote weighs its best candidates."""
    votes: dict[Candidate, Proposal | None] = {}
    for (best, *others), swept in best_of_sweeps(problem.orientations, problem.initial, limits, budgets):
        rivals = [each for each in others if each.score > (1 - GATE.relative_lead) * best.score]
        candidates = [best, *rivals]
        for candidate in candidates:
            if candidate not in votes and (candidate.score > WIDE.promising or not votes):
                levels = VOTE.levels if problem.pair.shaded or problem.pair.terrain else 1
                votes[candidate] = vote_near(problem, candidate.transform, VOTE.smallest_radius, levels, swept)
        if found := sorted(filter(None, map(votes.get, candidates)), key=lambda each: -each.score):
            yield replace(
                found[0],
                rival=max([found[0].rival, *(each.score for each in found[1:] if _apart(problem, each, found[0]))]),
            )


def _apart(problem: Problem, first: Proposal, second: Proposal) -> bool:
    """Two candidates may lead their votes to one alignment."""
    shapes = problem.pair.reference.shape, problem.pair.template.shape
    gap = correction(first.model.tangent(), second.model.tangent(), *shapes)
    return gap.shift > VOTE.same_peak * first.factor or gap.rotation > 2 * VOTE.tile_rotation


FULL_VOTE = Search("A vote of tiles", _full_vote)
QUICK_VOTE = Search("A vote of tiles on small copies", _quick_vote)
BENT_VOTE = Search("A vote along bent ground", _bent_vote)
WIDE_SEARCH = Search("A wide search over shifts, rotations and scales", _wide_search)


def past_the_limits(problem: Problem) -> Proposal | None:
    """An alignment that stands out in one cheap sweep with no limits. It explains a refusal, and never answers."""
    limits = problem.limits
    if limits.mirror and limits.scale >= ANY_SCALE and "shift" not in limits.stated:
        return None
    found = _swept(problem, SearchLimits(math.inf, ANY_ROTATION, ANY_SCALE), WIDE.explaining_sweeps)
    return next((each for each in found if each.strength(problem.settings) >= 1), None)
