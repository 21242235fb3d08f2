"""The default estimator: a robust fit, its terms chosen and its covariance sized by spatial blocks."""

from dataclasses import replace

import numpy as np

from rae_core.em.blocks import calibrated_weights, held_out_evidence, spatial_blocks
from rae_core.em.mixture import Mixture, fit_mixture, inverse_information
from rae_core.matches import Matches
from rae_core.model import Model, Relief
from rae_core.rounds import Fit, Solution
from rae_core.settings import EmSettings

_MATCHES_PER_TERM = 5
_SIGNIFICANT = 3.0  # standard errors by which a richer model must predict held-out blocks better


def solve_calibrated(
    matches: Matches, start: Model, possible_relief: Relief | None, settings: EmSettings
) -> Solution | None:
    """Fit matches that were searched around `start`; None if there are too few."""
    if len(matches) < settings.min_inliers:
        return None
    if settings.weights == "equal":
        matches = replace(matches, sigma=np.ones(len(matches)))
    highest = 3 if settings.order == "auto" else max(settings.order, 2)
    guide = best_mixture(matches, start, possible_relief, highest)
    chosen = guide
    if settings.order != "auto" and settings.order != guide.model.polynomial.order:
        chosen = _refit(guide, guide.model.with_order(settings.order))

    weight, inflation = calibrated_weights(chosen)
    guide_weight = weight if chosen is guide else calibrated_weights(guide)[0]
    inlier = chosen.probability > settings.inlier_threshold
    if inlier.sum() < max(settings.min_inliers, 2 * len(chosen.model.parameters)):
        return None
    return Solution(
        fit=Fit(chosen.model, inverse_information(chosen.design, weight)),
        guide=Fit(guide.model, inverse_information(guide.design, guide_weight)),
        probability=chosen.probability,
        inlier=inlier,
        weight=weight,
        inlier_share=float(chosen.share.mean()),
        efficiency=float(np.median(matches.bound[inlier] ** 2 / chosen.variance[inlier])),
        inflation=inflation,
        match_sigma=float(np.sqrt(np.median(chosen.variance[inlier]))),
    )


def best_mixture(matches: Matches, start: Model, possible_relief: Relief | None, highest: int) -> Mixture:
    """The simplest model, up to order `highest`, that no richer one beats in spatial cross-validation."""
    first = fit_mixture(start, matches)
    blocks = spatial_blocks(matches.template, first.probability)
    supported = first.probability.sum() / _MATCHES_PER_TERM
    reliefs = [None, start.relief or possible_relief] if start.relief or possible_relief else [None]
    shapes = [
        Model(start.polynomial.with_order(order), relief) for order in range(1, highest + 1) for relief in reliefs
    ]
    best, best_evidence = None, np.zeros(0)
    for shape in shapes:
        if best is not None and len(shape.parameters) > supported:
            break
        trial = first if shape.parameters.shape == start.parameters.shape else _refit(first, shape)
        evidence = held_out_evidence(trial, blocks)
        if best is None or _better(evidence - best_evidence):
            best, best_evidence = trial, evidence
    assert best is not None
    return best


def _better(gains: np.ndarray) -> bool:
    return len(gains) > 3 and bool(gains.mean() > _SIGNIFICANT * gains.std(ddof=1) / np.sqrt(len(gains)))


def _refit(mixture: Mixture, shape: Model) -> Mixture:
    """A model with the terms of `shape`, started from a least-squares fit to the inliers of `mixture`."""
    matches, weight = mixture.matches, mixture.weight(mixture.squares)
    design = shape.design(matches.template, matches.height)
    residuals = matches.reference - design @ shape.parameters
    step = inverse_information(design, weight) @ (design.T * weight) @ residuals
    return fit_mixture(shape.with_parameters(shape.parameters + step), matches)
