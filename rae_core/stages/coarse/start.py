"""Where the rounds begin: the georeferencing as it is (paper, section 3.2), or what a search finds."""

from dataclasses import replace

from rae_core.model.records import CoarseAlignment
from rae_core.stages.coarse.gate import accept
from rae_core.stages.coarse.locate import CoarsePeak, as_given
from rae_core.stages.coarse.prepare import prepared, unprepared
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.refusal import Refusal, explain
from rae_core.stages.coarse.searches import searches_for


def find_start(problem: Problem) -> CoarseAlignment:
    """Run the searches in their order, until the gate accepts a proposal or refuses the pair.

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
    trusted = settings.start == "georeferencing"  # a search can refine such a start, but not refuse it
    if trusted and settings.strategy == "paper":
        return unprepared(problem)

    best, verdict, tried = _search(problem)
    if trusted and not isinstance(verdict, CoarseAlignment):
        verdict = prepared(problem, as_given(problem.scene, unprepared(problem).model, settings))
    start = verdict if isinstance(verdict, CoarseAlignment) else _refused(problem, verdict or explain(problem, best))
    if best and not trusted:
        widened = best.tried or (problem.may_widen and verdict is None)
        reach = problem.limits.shift if widened else problem.max_shift
        start = replace(start, max_shift=reach, vote=best.vote.score, lead=best.vote.lead)
    return replace(start, tried=tuple(tried))


def _search(problem: Problem) -> tuple[CoarsePeak | None, CoarseAlignment | Refusal | None, list[str]]:
    """The proposal that decided, or else the most significant one; the gate's verdict; and what each search found."""
    settings = problem.settings
    best: CoarsePeak | None = None
    tried: dict[str, str] = {}
    for search in searches_for(problem):
        for peak in search.propose(problem, best):
            tried[search.name] = (
                f"{search.name}: its best alignment scored {peak.vote.score:.1f}, where {peak.needed(settings):.1f} "
                f"is needed, and the next {peak.vote.score - peak.vote.lead:.1f}."
            )
            if verdict := accept(problem, peak):
                return peak, verdict, list(tried.values())
            if best is None or peak.significance(settings) >= best.significance(settings):
                best = peak
    return best, None, list(tried.values())


def _refused(problem: Problem, refusal: Refusal) -> CoarseAlignment:
    start = unprepared(problem)
    return replace(start, model=refusal.candidate or start.model, refusal=refusal.text, cause=refusal.cause)
