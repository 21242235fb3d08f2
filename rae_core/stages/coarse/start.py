"""Where the rounds begin: the georeferencing as it is (paper, section 3.2), or what a search finds."""

from collections.abc import Callable
from dataclasses import replace

from rae_core.geometry import affine
from rae_core.imaging.similarity import SimilarityMeasure
from rae_core.model.alignment import Alignment
from rae_core.model.records import CoarseAlignment
from rae_core.stages.coarse.constants import COARSE
from rae_core.stages.coarse.gate.judge import objection, stands_out
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.refusal.causes import Refusal, explain, past_limit, weakness
from rae_core.stages.coarse.searches import in_perspective, searches_for
from rae_core.stages.coarse.steps.blocks import match_blocks
from rae_core.stages.coarse.steps.datum import choose_datum, survey_ground
from rae_core.stages.coarse.steps.tune import lighting_factor, refine, tune
from rae_core.stages.coarse.vote.levels import level_factors

Step = Callable[[Problem, Alignment], Alignment]
STEPS: tuple[Step, ...] = tune, survey_ground, choose_datum
_TOO_FEW_PIXELS = "A homography stands out, but under it the images share too few pixels. Give a larger area."


def find_start(problem: Problem) -> CoarseAlignment:
    """Run the searches in their order until a proposal stands out, let the gate judge it, and take the steps.

    Parameters
    ----------
    problem
        The two working images, what their georeferencing says, and how far the truth may lie from that.

    Returns
    -------
    CoarseAlignment
        The model from which the rounds start and the way to compare the images; or a refusal with its cause.
    """
    settings = problem.settings
    if settings.start == "georeferencing":
        return _as_given(problem) if settings.strategy == "paper" else _trusted(problem)

    best, tried = _search(problem)
    best = best and in_perspective(problem, best)
    found = best is not None and stands_out(problem, best)
    verdict = _judged(problem, best) if best and found else explain(problem, best)
    start = replace(_refused(problem, verdict) if isinstance(verdict, Refusal) else verdict, tried=tried)
    if best is None:
        return start
    widened = best.swept or (problem.may_widen and not found)
    reach = problem.limits.shift if widened else problem.max_shift
    return replace(start, max_shift=reach, vote=best.score, lead=best.score - best.rival)


def _search(problem: Problem) -> tuple[Proposal | None, tuple[str, ...]]:
    """The first proposal that stands out, or else the most significant one; and a sentence on each search."""
    settings = problem.settings
    best: Proposal | None = None
    tried: dict[str, str] = {}
    for search in searches_for(problem):
        for proposal in search.propose(problem, best):
            tried[search.name] = (
                f"{search.name}: its best alignment scored {proposal.score:.1f}, where "
                f"{proposal.needed(settings):.1f} is needed, and the next {proposal.rival:.1f}."
            )
            if stands_out(problem, proposal):
                return proposal, tuple(tried.values())
            if best is None or proposal.significance(settings) >= best.significance(settings):
                best = proposal
    return best, tuple(tried.values())


def _judged(problem: Problem, proposal: Proposal) -> CoarseAlignment | Refusal:
    """The stated limits are asked last, since a vote is too rough for them."""
    if proposal.homography:  # the gate and the steps need the template rectified
        handed_on = _refused(problem, Refusal("thin overlap", _TOO_FEW_PIXELS, proposal.model))
        return replace(handed_on, homography=proposal.homography, swept=proposal.swept)
    if refusal := objection(problem, proposal):
        return refusal
    start = _start_at(problem, proposal)
    return past_limit(problem, start.model, problem.limits.stated) or start


def _trusted(problem: Problem) -> CoarseAlignment:
    """A search can refine a start that the user trusts, but not refuse it."""
    best, tried = _search(problem)
    verdict = _judged(problem, best) if best and stands_out(problem, best) else None
    if not isinstance(verdict, CoarseAlignment):
        factor = level_factors(problem.pair)[0]
        verdict = _start_at(
            problem, Proposal(problem.model(problem.initial), problem.comparison("squared gradient"), factor)
        )
    return replace(verdict, tried=tried)


def _start_at(problem: Problem, proposal: Proposal) -> CoarseAlignment:
    given = _as_given(problem)
    if problem.settings.strategy == "paper":
        rotation, scale = affine.rotation_and_scale(proposal.model.tangent())
        zone = COARSE.vote_error * proposal.factor
        return replace(given, model=proposal.model.with_relief(None), rotation=rotation, scale=scale, zone=zone)

    alignment = refine(problem, proposal)
    for step in STEPS:
        alignment = step(problem, alignment)
    cause = weakness(problem, alignment.model)
    return replace(
        given.at(alignment),
        zone=COARSE.zone,
        possible_relief=problem.relief(),
        shared=lighting_factor(problem.pair, alignment.comparison),
        blocks=None if cause else match_blocks(problem, proposal, alignment),  # those of a sliver lie on one line
        cause=cause,
    )


def _as_given(problem: Problem) -> CoarseAlignment:
    """The start that the georeferencing gives, with the paper's way to match."""
    model, (rotation, scale) = problem.model(problem.initial), affine.rotation_and_scale(problem.initial)
    return CoarseAlignment(model, rotation, scale, problem.max_shift, model, problem.max_shift, SimilarityMeasure())


def _refused(problem: Problem, refusal: Refusal) -> CoarseAlignment:
    start = _as_given(problem)
    return replace(start, model=refusal.candidate or start.model, refusal=refusal.text, cause=refusal.cause)
