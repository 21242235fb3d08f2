"""The default estimator: a robust fit, its terms chosen and its covariance sized by spatial blocks."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from rae_core.fitting.polynomial.blocks import calibrated_weights, held_out_evidence, is_significant, spatial_blocks
from rae_core.fitting.polynomial.constants import FIT
from rae_core.fitting.polynomial.least_squares import inverse_information, least_squares
from rae_core.fitting.polynomial.mixture import Mixture, fit_mixture
from rae_core.fitting.polynomial.neighbours import shared_displacement
from rae_core.model.correspondences import Matches
from rae_core.model.polynomial_model import PolynomialModel, Relief
from rae_core.model.records import InlierSolution, ModelFit
from rae_core.settings import EmSettings


def solve_calibrated(
    matches: Matches, start: PolynomialModel, possible_relief: Relief | None, settings: EmSettings
) -> InlierSolution | None:
    """Fit matches that were searched around `start`; None if there are too few."""
    if len(matches) < settings.min_inliers:
        return None
    if settings.weights == "equal":
        matches = replace(matches, sigma=np.ones(len(matches)))
    order = settings.polynomial_order
    highest = 3 if order == "auto" else max(order, 2)
    guide = best_mixture(matches, start, possible_relief, highest)
    if order != "auto" and order > guide.model.order:
        guide = _refit(guide, guide.model.with_order(order))
    guide = _without_moved_ground(guide)
    inlier = guide.probability > settings.inlier_threshold
    if inlier.sum() < max(settings.min_inliers, 2 * len(guide.model.parameters)):
        return None

    weight, inflation = calibrated_weights(guide)
    steering = ModelFit(guide.model, inverse_information(guide.design, weight))
    too_rich = order != "auto" and order < guide.model.order
    return InlierSolution(
        fit=least_squares(guide.model.with_order(int(order)), matches, weight) if too_rich else steering,
        guide=steering,
        probability=guide.probability,
        inlier=inlier,
        weight=weight,
        inlier_share=float(guide.share.mean()),
        efficiency=float(np.median(matches.bound[inlier] ** 2 / guide.variance[inlier])),
        inflation=inflation,
        match_sigma=float(np.sqrt(np.median(guide.scale[inlier]))),
        directional=directional_scatter(guide.residuals, weight, matches.correlation),
    )


def directional_scatter(residuals: np.ndarray, weight: np.ndarray, correlation: np.ndarray) -> float:
    """√(λ₁ − λ₂) of the weighted covariance of residuals (n, 2), in pixels, less what chance may give.

    Noise scatters matches alike in all directions. Light from two sides moves edges along one, each by its own
    amount, and all of them by about as much together. It also lowers the matches' `correlation` (n,). So the less
    alike the images are, the less of that scatter is put down to chance: a few matches could not show that it is not.
    """
    terms = weight / weight.sum() * (residuals @ [1, 1j]) ** 2
    chance = FIT.chance_scatter * np.median(np.abs(correlation)) * np.sum(np.abs(terms) ** 2)
    return float(max(abs(terms.sum()) ** 2 - chance, 0) ** 0.25)


def _without_moved_ground(mixture: Mixture) -> Mixture:
    """Refit without the matches whose neighbours agree on a displacement of their own.

    Each match of a slow glacier may pass for an inlier, and together they would bend the model.
    """
    matches, allowed = mixture.matches, np.ones(len(mixture.matches), bool)
    if len(matches) < 5 * FIT.neighbours:
        return mixture
    neighbours = KDTree(matches.template).query(matches.template, FIT.neighbours + 1)[1][:, 1:]
    for _ in range(FIT.veto_passes):
        size, error = shared_displacement(mixture.residuals[neighbours])
        typical = np.sqrt(np.average(mixture.scale, weights=mixture.weight(mixture.squares)))
        still = size < np.maximum(FIT.significant * error, max(FIT.veto_ratio * typical, FIT.slowest_motion))
        if np.mean(still != allowed) < 0.005 or still.mean() < FIT.least_stable_share:
            break
        mixture, allowed = fit_mixture(mixture.model, matches, still), still
    return mixture


def best_mixture(matches: Matches, start: PolynomialModel, possible_relief: Relief | None, highest: int) -> Mixture:
    """The simplest model, up to order `highest`, that no richer one beats in spatial cross-validation."""
    first = fit_mixture(start, matches)
    blocks = spatial_blocks(matches.template, first.probability)
    supported = first.probability.sum() / FIT.matches_per_term
    reliefs = [None, start.relief or possible_relief] if start.relief or possible_relief else [None]
    shapes = [start.with_order(order).with_relief(relief) for order in range(1, highest + 1) for relief in reliefs]
    best, best_evidence = None, np.zeros(0)
    for shape in shapes:
        if best is not None and len(shape.parameters) > supported:
            break
        trial = first if shape.parameters.shape == start.parameters.shape else _refit(first, shape)
        evidence = held_out_evidence(trial, blocks)
        if best is None or is_significant(evidence - best_evidence):
            best, best_evidence = trial, evidence
    assert best is not None
    return best


def _refit(mixture: Mixture, shape: PolynomialModel) -> Mixture:
    """A model with the terms of `shape`, started from a least-squares fit to the inliers of `mixture`."""
    start = least_squares(shape, mixture.matches, mixture.weight(mixture.squares))
    return fit_mixture(start.model, mixture.matches)
