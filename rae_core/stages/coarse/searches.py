"""The searches for a start, and the order in which they are tried. They only propose; the gate decides."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from rae_core.geometry import homography
from rae_core.geometry.limits import ANY_ROTATION, ANY_SCALE, SearchLimits, correction
from rae_core.model.alignment import Alignment
from rae_core.passes.significance import held_out_score
from rae_core.stages.coarse.constants import COARSE, GATE, VOTE, WIDE, Budgets
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.projective.candidates import from_keypoints, from_matches, from_tilted_keypoints
from rae_core.stages.coarse.projective.climb import climb_to_perspective
from rae_core.stages.coarse.projective.constants import PROJECTIVE
from rae_core.stages.coarse.projective.verification import best_of, every_homography
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.vote.levels import is_sharp, level_factors, vote_around, vote_near
from rae_core.stages.coarse.wide.propose import best_of_sweeps
from rae_core.stages.coarse.wide.sweep import Candidate


@dataclass(frozen=True)
class Search:
    """`propose` is given the problem and the best proposal of the searches before it. `name` is for people."""

    name: str
    propose: Callable[[Problem, Proposal | None], Iterator[Proposal]]


def searches_for(problem: Problem) -> list[Search]:
    """The cheapest first. Each is run only if the gate found all before it too weak."""
    suggestions = problem.suggestions
    first = [FULL_VOTE if suggestions.points is None and suggestions.matches is None else GIVEN]
    if problem.swept is not None:
        return [RECTIFIED_VOTE, BENT_VOTE]
    if problem.settings.start == "georeferencing":
        return first
    if not problem.may_widen:
        return [*first, BENT_VOTE]
    if problem.limits.rotation > VOTE.tile_rotation or problem.limits.scale > VOTE.tile_scale:
        # The wide search costs less than the finer votes, and a bent vote would take a turn for a bend.
        wide = [KEYPOINTS, TILTED_KEYPOINTS] if suggestions.keypoints else [WIDE_SEARCH]
        return [QUICK_VOTE, *([GIVEN] if GIVEN in first else []), *wide, FULL_VOTE, BENT_VOTE]
    return [*first, BENT_VOTE, WIDE_SEARCH]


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


def _rectified_vote(problem: Problem, _: Proposal | None) -> Iterator[Proposal]:
    if found := vote_around(problem, problem.initial, problem.swept or 0.0):
        yield found


def _given(problem: Problem, _: Proposal | None) -> Iterator[Proposal]:
    """The user's points or matches. A wrong consensus may fit a part of the ground, so it must beat cheap rivals."""
    suggestions, found = problem.suggestions, [vote_near(problem, problem.initial, problem.max_shift)]
    if problem.limits.mirror:  # a picture's own place means nothing, and under a turn the ground at the pivot matches
        found = [each for each in found if each and each.strength(problem.settings) >= VOTE.decisive]
    if suggestions.points is not None:
        fitted = homography.simplest_fit(suggestions.points[:, :2], suggestions.points[:, 2:])
        found.append(None if fitted is None else best_of(problem, [fitted], 0.0))
    if suggestions.matches is not None:
        others = next(filter(None, from_keypoints(problem.pair)), []) if suggestions.keypoints else []
        found.append(best_of(problem, from_matches(suggestions.matches) + others, every_homography(problem.pair)))
    yield from sorted(filter(None, found), key=lambda each: -each.score)[:1]


def _keypoints_then_wide(problem: Problem, best: Proposal | None) -> Iterator[Proposal]:
    """A few keypoints in one corner give a homography that only half fits, so a weak one must beat the sweeps."""
    weak: list[Proposal] = []
    for candidates in from_keypoints(problem.pair):
        found = best_of(problem, candidates, every_homography(problem.pair))
        strength = found.strength(problem.settings) if found else 0.0
        if found and strength >= PROJECTIVE.decisive:
            yield found
        elif found and strength >= 1:
            weak.append(found)
    weak.sort(key=lambda each: -each.score)
    for swept in _wide_search(problem, best):
        is_beaten = weak and swept.strength(problem.settings) >= 1 and weak[0].score > swept.score
        yield weak[0] if is_beaten else swept
    yield from weak[:1]


def _tilted_keypoints(problem: Problem, _: Proposal | None) -> Iterator[Proposal]:
    pair = problem.pair
    candidates = from_tilted_keypoints(pair) if pair.reference.kind == pair.template.kind else []
    if found := best_of(problem, candidates, every_homography(pair)):
        yield found


def in_perspective(problem: Problem, best: Proposal) -> Proposal:
    """An affine proposal for a picture, or a homography near it that fits much more ground and stands out."""
    is_open = problem.suggestions.keypoints and not (best.homography or best.model.relief or is_sharp(best))
    if not is_open or best.significance(problem.settings) < COARSE.promising:
        return best
    climbed = climb_to_perspective(problem, best)
    found = None if climbed is None else best_of(problem, [climbed], best.swept + best.hypotheses**2)
    if found is None or not found.homography:
        return best
    found = replace(found, rival=max(found.rival, best.rival))
    return found if found.strength(problem.settings) >= 1 else best


def _wide_search(problem: Problem, _: Proposal | None) -> Iterator[Proposal]:
    return _swept(problem, problem.limits, WIDE.sweeps)


def _swept(problem: Problem, limits: SearchLimits, budgets: Budgets) -> Iterator[Proposal]:
    """For any shift, rotation and scale within the limits. After each sweep, a vote weighs its best candidates."""
    votes: dict[Candidate, Proposal | None] = {}
    for (best, *others), swept in best_of_sweeps(problem.orientations, problem.initial, limits, budgets):
        if votes and best.score < WIDE.promising:
            continue
        to_beat = max((1 - GATE.relative_lead) * best.score, WIDE.promising)
        candidates = [best, *(each for each in others if each.score > to_beat and _is_apart(problem, each, best))]
        for candidate in candidates:
            if candidate not in votes:
                votes[candidate] = vote_around(problem, candidate.transform, swept)
        if found := sorted(filter(None, map(votes.get, candidates)), key=lambda each: -each.score):
            winner, *losers = found
            yield replace(winner, rival=max([winner.rival, *(each.score for each in losers)]))


def _is_apart(problem: Problem, first: Candidate, second: Candidate) -> bool:
    """Whether the votes around two candidates share no hypothesis. Else one of them sees both."""
    gap = correction(first.transform, second.transform, problem.pair.reference.shape, problem.pair.template.shape)
    radius = VOTE.weighing_radius * level_factors(problem.pair)[0]
    return gap.shift > 2 * radius or gap.rotation > 2 * VOTE.tile_rotation or gap.scale > 2 * VOTE.tile_scale


FULL_VOTE = Search("A vote of tiles", _full_vote)
QUICK_VOTE = Search("A vote of tiles on small copies", _quick_vote)
BENT_VOTE = Search("A vote along bent ground", _bent_vote)
RECTIFIED_VOTE = Search("A vote of tiles on the rectified template", _rectified_vote)
GIVEN = Search("A vote on the given points or matches", _given)
KEYPOINTS = Search("Keypoints, and a wide search over shifts, rotations and scales", _keypoints_then_wide)
TILTED_KEYPOINTS = Search("A vote on what the keypoints of tilted views propose", _tilted_keypoints)
WIDE_SEARCH = Search("A wide search over shifts, rotations and scales", _wide_search)


def past_the_limits(problem: Problem) -> Proposal | None:
    """An alignment that stands out in one cheap sweep with no limits. It explains a refusal, and never answers."""
    limits = problem.limits
    if limits.mirror and limits.scale >= ANY_SCALE and "shift" not in limits.stated:
        return None
    found = _swept(problem, SearchLimits(math.inf, ANY_ROTATION, ANY_SCALE), WIDE.explaining_sweeps)
    return next((each for each in found if each.strength(problem.settings) >= 1), None)
