"""The paper's EM: several candidates per fragment, each judged by its nearest inliers (section 3.6)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from rae_core.fitting.polynomial.least_squares import least_squares
from rae_core.geometry.polynomial import Polynomial
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance
from rae_core.model.records import InlierSolution, ModelFit
from rae_core.settings import EmSettings
from rae_core.stages.em.constants import EM
from rae_core.stages.em.starts import affine_starts
from rae_core.util.robust import reweighted_fit


@dataclass(frozen=True)
class _State:
    probability: np.ndarray
    likely: np.ndarray
    share: float
    likelihood: float


def solve_paper(
    matches: Matches, initial: PolynomialModel, known: PolynomialModel | None, settings: EmSettings
) -> InlierSolution | None:
    """The most likely of the EM runs from affine starts, or the run from a `known` solution.

    None if it has too few inliers, or if a run elsewhere is also likely, as on a street grid.
    Each run maximises the likelihood of equation 7 (paper, section 3.6).
    """
    order = settings.order if isinstance(settings.order, int) else 1
    shape = initial.with_order(order).with_relief(None)
    distinct, fragment = np.unique(matches.fragment, return_inverse=True)
    if len(distinct) < max(settings.min_inliers, len(shape.parameters) + 2):
        return None
    if settings.weights == "equal":
        matches = replace(matches, sigma=np.full(len(matches), np.sqrt(np.mean(matches.sigma**2))))
    random = np.random.default_rng(settings.seed)
    starts = [known] if known else affine_starts(matches, initial, settings.starts, random)
    runs = [run for start in starts if (run := _run(matches, fragment, shape, _bent(start, shape, matches)))]
    if known and not runs:  # in a narrow zone, n_c + 1 neighbours may predict no better than chance
        runs = [_first_guess(matches, fragment, _bent(known, shape, matches))]
    if not runs or max(len(run.likely) for run in runs) < len(shape.parameters) + 2:
        return None
    best = max(runs, key=lambda run: run.likelihood)
    rivals = [run for run in runs if run.likelihood > EM.runner_up_share * best.likelihood and len(run.likely)]
    fit, weight, squares, variance = _global_fit(matches, shape, best)
    for _ in range(EM.final_iterations):
        best = _expect(matches, fragment, squares, variance, best.share)
        fit, weight, squares, variance = _global_fit(matches, shape, best)
    inlier = best.probability > settings.inlier_threshold
    distance = np.linalg.norm(matches.reference - fit.model.predict(matches.template, matches.height), axis=1)
    if inlier.sum() < settings.min_inliers or any(
        np.median(distance[run.likely]) > EM.runner_up_distance for run in rivals
    ):
        return None
    return InlierSolution(fit, fit, best.probability, inlier, weight, best.share)


def _global_fit(
    matches: Matches, shape: PolynomialModel, state: _State
) -> tuple[ModelFit, np.ndarray, np.ndarray, np.ndarray]:
    """Equation 10 over all inliers, with R_c = I⁻¹: the fit, its weights, and each candidate's squared
    leave-one-out error and its variance.
    """
    weight = (state.probability > EM.likely) * state.probability / matches.sigma**2
    fit, design = least_squares(shape, matches, weight), shape.design(matches.template, matches.height)
    variance = prediction_variance(design, fit.covariance)
    others = np.maximum(1 - weight * variance, 1e-9)
    squares = np.sum((matches.reference - design @ fit.model.parameters) ** 2, axis=1) / others**2
    return fit, weight, np.where(variance / others > EM.vague**2, np.inf, squares), matches.sigma**2 + variance / others


def _bent(start: PolynomialModel, shape: PolynomialModel, matches: Matches) -> np.ndarray:
    """Residuals (n, 2) from a start, after letting it follow the higher terms of `shape`."""
    residuals = matches.reference - start.predict(matches.template, matches.height)
    if len(start.parameters) < len(shape.parameters):
        design = shape.design(matches.template, matches.height)
        widths = 4.0, 4.0, 3.0, 3.0, 3.0, 2.0, 2.0
        return residuals - design @ reweighted_fit(design, residuals, np.zeros_like(shape.parameters), widths)
    return residuals


def _first_guess(matches: Matches, fragment: np.ndarray, from_start: np.ndarray) -> _State:
    return _expect(matches, fragment, np.sum(from_start**2, axis=1), matches.sigma**2 + EM.start_error**2, 0.5)


def _run(matches: Matches, fragment: np.ndarray, shape: PolynomialModel, from_start: np.ndarray) -> _State | None:
    near = np.flatnonzero(np.sum(from_start**2, axis=1) < EM.far**2)
    state = _first_guess(matches, fragment, from_start)
    for _ in range(EM.paper_iterations):
        if len(state.likely) < len(shape.parameters) + 2:
            return None
        squares, variance = np.full(len(matches), np.inf), matches.sigma**2
        squares[near], uncertainty = _leave_one_out(matches, from_start, shape, state, near)
        variance[near] += uncertainty
        squares[near[uncertainty > EM.vague**2]] = np.inf
        last, state = state, _expect(matches, fragment, squares, variance, state.share)
        if len(np.setxor1d(last.likely, state.likely)) <= len(state.likely) // 200:
            break
    return state


def _expect(matches: Matches, fragment: np.ndarray, squares: np.ndarray, variance: np.ndarray, share: float) -> _State:
    """The E-step (equation 9), the log likelihood, and the P_CF that maximises equation 8.

    A fragment's candidates have the density P_PC·Σ N(r; variance) + (1 − P_CF) / zone area. That is equation 4
    with residuals r from one model, and equation 6 with leave-one-out residuals; the product over the
    fragments is equation 5 or 7. `squares` |r|² and `variance` are (n,), in px²; `fragment` (n,) numbers the
    fragments from 0, and `share` is P_CF. Probabilities are normalised over each fragment's candidates.
    """
    prior = 1 - (1 - share) ** (1 / np.bincount(fragment)[fragment])
    density = np.exp(-squares / (2 * variance)) / (2 * np.pi * variance)
    odds = prior * density * np.pi * matches.zone**2 / (1 - share)
    total = 1 + np.bincount(fragment, odds)
    probability = odds / total[fragment]
    likelihood = float(np.sum(np.log(total * (1 - share))))
    return _State(
        probability,
        np.flatnonzero(probability > EM.likely),
        float(np.clip(np.mean(1 - 1 / total), 1e-4, 0.999)),
        likelihood,
    )


def _leave_one_out(
    matches: Matches, offsets: np.ndarray, shape: PolynomialModel, state: _State, judged: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Squared error and variance of equation 10's prediction, from the n_c + 1 nearest other inliers.

    Neighbours that lie far away or on a line give a huge variance, so they cannot vouch for a candidate.
    """
    count = len(shape.parameters) + 1
    points = matches.template[judged]
    nearest = state.likely[KDTree(matches.template[state.likely]).query(points, count + 1)[1]]
    own = matches.fragment[nearest[:, 0]] == matches.fragment[judged]
    nearest = np.where(own[:, None], nearest[:, 1:], nearest[:, :-1])

    arms = matches.template[nearest] - points[:, None]
    arms /= np.abs(arms).max(axis=(1, 2), keepdims=True)
    design = Polynomial(shape.order, (0.0, 0.0), 1.0, shape.parameters).terms(arms)
    weighted = design * (state.probability[nearest] / matches.sigma[nearest] ** 2)[..., None]
    information = weighted.transpose(0, 2, 1) @ design + 1e-6 * np.eye(count - 1)
    first_row = np.linalg.solve(information, np.eye(count - 1)[0])  # the constant term is the prediction
    predicted = np.einsum("ni,nki,nka->na", first_row, weighted, offsets[nearest])
    return np.sum((offsets[judged] - predicted) ** 2, axis=1), first_row[:, 0]
