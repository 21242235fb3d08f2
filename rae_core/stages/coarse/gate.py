"""The one place where a proposed alignment is accepted."""

from rae_core.model.records import CoarseAlignment
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.not_ground import held_by_frame
from rae_core.stages.coarse.overlaid import Overlaid
from rae_core.stages.coarse.prepare import prepared
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.refusal import Refusal, not_ground, past_limit, repetition
from rae_core.stages.coarse.repetition import repeats


def accept(problem: Problem, peak: CoarsePeak) -> CoarseAlignment | Refusal | None:
    """Ask every question of a proposal, whichever search made it.

    1. Does it stand out from chance, and from every other alignment that its search saw?
    2. Is the ground unique, or does it repeat itself so that another shift fits as well?
    3. Is it held by ground, and not by a film frame, a border or lettering?
    4. Once it is refined, does it keep to the stated limits?

    Returns
    -------
    CoarseAlignment
        The start of the rounds, if it passes all four.
    Refusal
        If it stands out and fails another question. Any further search would find the same alignment.
    None
        If it does not stand out, so that the next search may try.
    """
    if peak.strength(problem.settings) < 1:
        return None
    overlaid = Overlaid.at(problem.scene, peak)
    searched = problem.limits.shift if peak.tried else problem.max_shift
    if repeats(overlaid, problem.initial, searched):
        return repetition(peak.vote.score, peak.vote.score, peak.model)
    if held_by_frame(overlaid, pictures=problem.scene.metres is None):
        return not_ground(peak.model)
    start = prepared(problem, peak)
    return past_limit(problem, start.model, problem.limits.stated) or start
