"""Why a scene has no place in the stack, and what to do about it."""

import re

from rae_tasks.workflows.stack.outcome import AdjustedStack

_MOST_NAMED = 4
_CLOUD = (
    "Cloud or snow seems to cover it: it is much brighter than the clear scenes of the stack, and shows too little "
    "of their ground. Leave this date out."
)


def is_cloudy(outcome: AdjustedStack, number: int) -> bool:
    """Whether a scene looks veiled, and has matched no other."""
    matched = any(outcome.graph.attempts[pair].edge for pair in outcome.pairs_of[number])
    return bool(outcome.graph.prospects.cloudy[number]) and not matched


def why_loose(outcome: AdjustedStack, number: int) -> str:
    pairs = outcome.pairs_of[number]

    def partners(*statuses: str) -> str:
        chosen = [pair for pair in pairs if not statuses or outcome.records[pair].status in statuses]
        return _listing([outcome.members.all[sum(pair) - number].name for pair in chosen])

    if names := partners("contradicted", "dropped"):
        return (
            f"Its edges to {names} do not close their loops, and nothing tells which is right. Add a scene that "
            "overlaps it, or mask what moves or repeats."
        )
    if names := partners("unconnected"):
        return _why_apart(outcome, names)
    if is_cloudy(outcome, number):
        return _CLOUD
    if not pairs:
        return _why_alone(outcome)
    first = outcome.records[pairs[0]]
    # A stack takes no points, so a pair's advice to give some is left out.
    sentences = [each for each in re.split(r"(?<=\.) ", first.reason or "") if "--points" not in each]
    edge = f"{first.template} onto {first.reference}: {' '.join(sentences)}"
    return f"It matches none of the scenes tried ({partners()}). {edge}"


def _why_apart(outcome: AdjustedStack, names: str) -> str:
    members = outcome.members
    if members.reference is not None and is_cloudy(outcome, members.reference):
        return f"It matches {names}, but cloud or snow seems to cover the reference. Choose a clear --reference."
    datum = (
        "the fixed scenes" if members.fixed else "most of the stack" if members.reference is None else "the reference"
    )
    return (
        f"It matches {names}, but no chain of edges leads to {datum}. Add a scene that both sides can match, or "
        "stack these apart."
    )


def _why_alone(outcome: AdjustedStack) -> str:
    """An unusable scene may have been its partner, and where that one lies is often not known."""
    unusable = _listing(list(outcome.members.problems))
    if unusable and len(outcome.members.all) == 1 and not outcome.members.fixed:
        return f"It has no partner, since no other scene is usable: {unusable}. See their reasons, or add a scene."
    if unusable:
        return (
            f"It overlaps no other usable scene, even allowing for --max-shift. If it should match {unusable}, see why "
            "that cannot be used. Otherwise add a scene between, or check where this one is placed."
        )
    return (
        "It overlaps no other scene, even allowing for --max-shift. Check its georeferencing, or add a scene between."
    )


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
