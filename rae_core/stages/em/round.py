"""One round of estimation: a solution if the matches support one, and whether to go on."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import msgspec
import numpy as np

from rae_core.fitting.polynomial.a_contrario import log_false_alarms
from rae_core.fitting.polynomial.calibrated import solve_calibrated
from rae_core.fitting.polynomial.constants import FIT
from rae_core.fitting.polynomial.least_squares import least_squares, shift_only
from rae_core.geometry.polynomial import exponents
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance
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
from rae_core.stages.em.perspective import TemplateView, with_perspective
from rae_core.stages.em.whole import solve_whole

_AS_IT_LIES = TemplateView()


def estimate_round(
    shards: Sequence[Validation],
    start: CoarseAlignment,
    previous: RoundState | None,
    settings: EmSettings,
    view: TemplateView = _AS_IT_LIES,
) -> RoundState:
    """Solve from the matches of every shard, and from earlier ones that were not searched again.

    Parameters
    ----------
    shards
        The validated matches of this round, in working pixels.
    start
        What coarse registration found.
    previous
        The state after the round before, if there was one.
    view
        Whether the template is, or may be, in perspective.

    Returns
    -------
    RoundState
        With the model and its covariance (paper, equation 10), or with the reason why there is none yet.
    """
    batch, parts = shards[0].batch, [shard.matches for shard in shards]
    matches = Matches.join([previous.matches, *parts] if previous and batch.first else parts)
    matches = matches[np.argsort(matches.fragment, kind="stable")]
    if start.refusal:
        return RoundState(matches, batch, None, [], finished=True, refusal=start.refusal)

    # A frame has lens distortion too. Inliers that only a homography explained would depend on where it started.
    is_frame = view.to_file is not None and settings.polynomial_order == 1
    steering = msgspec.structs.replace(settings, order="auto") if is_frame else settings
    matches = _on_datum(matches, start, steering)
    known = previous.solution.guide.model if previous and previous.solution else None
    straightened = matches.less(start.followed)
    solution = _solve(straightened, start, known, steering)
    if previous and known and solution is None and settings.estimator == "paper":
        return replace(previous, finished=True)  # a narrow zone leaves weak matches undecided

    history = previous.history if previous else []
    processed = sum(shard.processed for shard in shards) + (history[-1].processed if history else 0)
    if solution is None and start.blocks is not None and not batch.more_allowed:
        return _as_a_whole(start.blocks, start, batch, history, processed, settings, view)
    if solution is None:
        row = RoundSummary(batch.last, processed, len(matches), 0, 0.0, None)
        cause, reason = _unsupported(batch, matches, start)
        return RoundState(matches, batch, None, [*history, row], not batch.more_allowed, reason, cause=cause)

    solution = _with_budget(solution, start, settings)
    variance = _mean_variance(solution, matches)
    sigma = math.sqrt(variance + solution.floor**2)
    row = RoundSummary(batch.last, processed, len(matches), int(solution.inlier.sum()), solution.inlier_share, sigma)
    step = solution.guide.model.predict(matches.template, matches.height)
    step -= (known or start.model).predict(matches.template, matches.height)
    moved = float(np.sqrt(np.mean(step**2)))
    settled = known is not None and moved**2 <= max(EM.settled**2, variance)
    finished = settled and _enough(solution, variance, batch)

    if settings.order == 0:
        shape = start.initial.with_relief(solution.fit.model.relief)
        solution = replace(solution, fit=shift_only(shape, matches, solution.weight))
    elif start.followed and settings.polynomial_order != 1:
        solution = _through_field(solution, matches, settings.polynomial_order)
    solution = with_perspective(solution, matches, view, settings, start.deformed)
    return RoundState(matches, batch, solution, [*history, row], finished, moved=moved)


def _as_a_whole(
    blocks: Matches,
    start: CoarseAlignment,
    batch: FragmentRange,
    history: list[RoundSummary],
    processed: int,
    settings: EmSettings,
    view: TemplateView,
) -> RoundState:
    """The last round of a pair whose fragments have all been tried in vain."""
    solution = solve_whole(blocks, start.initial, settings.order == 0)
    solution = with_perspective(solution, blocks, view, settings, deformed=False)
    sigma = math.sqrt(_mean_variance(solution, blocks) + solution.floor**2)
    row = RoundSummary(batch.last, processed, len(blocks), len(blocks), 1.0, sigma)
    return RoundState(blocks, batch, solution, [*history, row], finished=True)


def _on_datum(matches: Matches, start: CoarseAlignment, settings: EmSettings) -> Matches:
    """Without those on ground that is known to lie elsewhere, which would tilt the model towards itself."""
    if start.survey is None or start.deformed:
        return matches
    field = start.survey.field
    if start.pieces is not None:
        matches = matches[field.nearest(start.pieces, matches.template) == 0]
    if settings.order in (0, 1) or start.pieces is not None:  # a higher order may be meant to follow that ground
        matches = matches[np.linalg.norm(field.at(matches.template), axis=1) < EM.displaced]
    return matches


def _solve(
    matches: Matches, start: CoarseAlignment, known: PolynomialModel | None, settings: EmSettings
) -> InlierSolution | None:
    """None unless the solution stands out from chance. A shift alone would miss inliers, so an affine finds them."""
    if settings.order == 0:
        settings = msgspec.structs.replace(settings, order=1)
    if settings.estimator == "paper":
        solution = solve_paper(matches, start.model, known, settings)
        if known:  # it was tested in the whole zone, where the test has power
            return solution
    else:
        solution = solve_calibrated(matches, known or start.model, start.possible_relief, settings)
    if solution is None:
        return None
    # A narrow majority of sharp matches may be one side of the roofs. The blocks then say more.
    needed = min(math.log(settings.max_false_alarms), 0 if start.blocks is None else FIT.sharp_enough)
    return solution if log_false_alarms(matches, solution.guide.model) <= needed else None


def _with_budget(solution: InlierSolution, start: CoarseAlignment, settings: EmSettings) -> InlierSolution:
    """With the errors that all matches may share, of which R_c knows nothing."""
    vague = 0.0 if settings.estimator == "paper" else EM.vagueness * min(solution.match_sigma, 1) ** 2
    lighting = start.shared * solution.directional
    budget = replace(start.budget, lighting=lighting, vague_matches=vague, interpolation=settings.sigma_floor)
    return replace(solution, floor=budget.total, budget=budget)


def _through_field(solution: InlierSolution, matches: Matches, order: int | Literal["auto"]) -> InlierSolution:
    """With a polynomial fitted to matches that followed a field, so that its higher terms take up what they can."""
    if order == "auto":
        cubic_terms = len(exponents(3))
        order = 3 if solution.inlier.sum() > cubic_terms * FIT.matches_per_term else 1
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
    if start.cause == "cloud":
        return "cloud", f"{found} Cloud or snow seems to cover one of the images. Use a clearer date."
    if start.cause == "thin overlap" or batch.available < EM.fewest_fragments:
        return "thin overlap", f"{found} The overlap is too thin or small. Give images that overlap more, or mask less."
    if start.vote is None:
        return "no match", f"{found} Check that the images show the same ground and that --max-shift covers the error."
    advice = "The images agree as a whole, as the report shows, but too little in detail. Use a larger area."
    return "weak match", f"{found} {advice}"
