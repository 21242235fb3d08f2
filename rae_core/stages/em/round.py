"""One round of estimation: a solution if the matches support one, and whether to go on."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rae_core.matching.fit.a_contrario import log_false_alarms
from rae_core.matching.fit.calibrated import solve_calibrated
from rae_core.matching.fit.constants import FIT
from rae_core.matching.fit.least_squares import least_squares
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import prediction_variance
from rae_core.model.records import (
    Cause,
    CoarseAlignment,
    FragmentRange,
    InlierSolution,
    RoundState,
    RoundSummary,
    Validation,
)
from rae_core.settings import EmSettings
from rae_core.stages.em.constants import EM
from rae_core.stages.em.paper import solve_paper


def estimate_round(
    shards: Sequence[Validation], start: CoarseAlignment, previous: RoundState | None, settings: EmSettings
) -> RoundState:
    """Solve from the matches of every shard, and from earlier ones that were not searched again."""
    batch, parts = shards[0].batch, [shard.matches for shard in shards]
    matches = Matches.join([previous.matches, *parts] if previous and batch.first else parts)
    matches = matches[np.argsort(matches.fragment, kind="stable")]
    if start.refusal:
        return RoundState(matches, batch, None, [], finished=True, refusal=start.refusal)

    if start.survey and not start.deformed and (settings.order == 1 or start.survey.pieces.any()):
        # Ground that is known to lie elsewhere would tilt the model towards itself.
        matches = matches[np.linalg.norm(start.survey.field.at(matches.template), axis=1) < EM.displaced]
    known = previous.solution.guide.model if previous and previous.solution else None
    if settings.estimator == "paper":
        solution = solve_paper(matches, start.model, known, settings)
        if previous and previous.solution and solution is None:  # a narrow zone leaves weak matches undecided
            return replace(previous, finished=True)
    else:
        solution = solve_calibrated(matches, known or start.model, start.possible_relief, settings)
    tested = known is not None and settings.estimator == "paper"  # in the whole zone, where the test has power
    if (
        solution
        and not tested
        and log_false_alarms(matches, solution.guide.model, start.comparison.pooling)
        > math.log(settings.max_false_alarms)
    ):
        solution = None

    history = previous.history if previous else []
    processed = sum(shard.processed for shard in shards) + (history[-1].processed if history else 0)
    if solution is None:
        row = RoundSummary(batch.last, processed, len(matches), 0, 0.0, None)
        cause, reason = _unsupported(batch, matches, start)
        return RoundState(matches, batch, None, [*history, row], not batch.more_allowed, reason, cause=cause)
    vague = 0.0 if settings.estimator == "paper" else EM.vagueness * min(solution.match_sigma, 1) ** 2
    lighting = start.shared * solution.directional
    budget = replace(start.budget, lighting=lighting, vague_matches=vague, interpolation=settings.sigma_floor)
    solution = replace(solution, floor=budget.total, budget=budget)
    variance = _mean_variance(solution, matches)
    sigma = math.sqrt(variance + solution.floor**2)
    row = RoundSummary(batch.last, processed, len(matches), int(solution.inlier.sum()), solution.inlier_share, sigma)
    step = solution.guide.model.predict(matches.template, matches.height)
    step -= (known or start.model).predict(matches.template, matches.height)
    moved = float(np.sqrt(np.mean(step**2)))
    finished = known is not None and moved**2 <= max(EM.settled**2, variance) and _enough(solution, variance, batch)
    if start.followed:
        matches = replace(matches, reference=matches.reference + start.followed.at(matches.template))
        solution = solution if settings.order == 1 else _through_field(solution, matches, settings)
    return RoundState(matches, batch, solution, [*history, row], finished, moved=moved)


def _through_field(solution: InlierSolution, matches: Matches, settings: EmSettings) -> InlierSolution:
    """With a polynomial fitted to matches that followed a field, so that its higher terms take up what they can."""
    order = (
        settings.order if settings.order != "auto" else 3 if solution.inlier.sum() > 10 * FIT.matches_per_term else 1
    )
    return replace(solution, fit=least_squares(solution.fit.model.with_order(order), matches, solution.weight))


def _mean_variance(solution: InlierSolution, matches: Matches) -> float:
    design = solution.fit.model.design(matches.template, matches.height)
    return float(prediction_variance(design, solution.fit.covariance).mean())


def _enough(solution: InlierSolution, variance: float, batch: FragmentRange) -> bool:
    """Whether more fragments are not to be had, or would not shrink a mean σ_reg² of `variance` enough."""
    now = variance + solution.floor**2
    promised = now - 0.75 * variance / solution.inflation  # only the independent part averages out
    return not batch.more_allowed or (batch.may_stop and promised > EM.worthwhile**2 * now)


def _unsupported(batch: FragmentRange, matches: Matches, start: CoarseAlignment) -> tuple[Cause, str]:
    """The likely cause of a round without a solution, and its text."""
    found = (
        f"No model stands out from chance and from the others, among {len(matches)} validated matches from "
        f"{batch.last} fragments."
    )
    if start.cause == "thin overlap" or batch.available < EM.fewest_fragments:
        return "thin overlap", f"{found} The overlap is too thin or small. Give images that overlap more, or mask less."
    if start.vote is None:
        return "no match", f"{found} Check that the images show the same ground and that --max-shift covers the error."
    advice = "The images agree as a whole, as the report shows, but too little in detail. Use a larger area."
    return "weak match", f"{found} {advice}"
