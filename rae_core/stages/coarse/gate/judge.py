"""The one place where a proposed alignment is judged."""

from rae_core.stages.coarse.gate.not_ground import held_by_frame
from rae_core.stages.coarse.gate.overlaid import Overlaid
from rae_core.stages.coarse.gate.repetition import repeats
from rae_core.stages.coarse.problem import Problem
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.refusal.causes import Refusal, not_ground, repetition


def stands_out(problem: Problem, proposal: Proposal) -> bool:
    """From chance, and from every other alignment that its search saw. If not, the next search may try."""
    return proposal.strength(problem.settings) >= 1


def objection(problem: Problem, proposal: Proposal) -> Refusal | None:
    """Against a proposal that stands out, whichever search made it. Any further search would find it again.

    1. Is the ground unique, or does it repeat itself so that another shift fits as well?
    2. Is it held by ground, and not by a film frame, a border or lettering?
    """
    overlaid = Overlaid.at(problem.pair, proposal)
    if repeats(overlaid, problem.initial, problem.limits.shift if proposal.swept else problem.max_shift):
        return repetition(proposal.model)
    if held_by_frame(overlaid, problem.stated):
        return not_ground(proposal.model)
    return None
