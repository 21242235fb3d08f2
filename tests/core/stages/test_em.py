import math
from dataclasses import replace

import numpy as np
import pytest

from rae_core.experiments.simulation.capture import misplacement
from rae_core.experiments.simulation.matches import random_matches
from rae_core.fitting.polynomial.a_contrario import log_false_alarms
from rae_core.fitting.polynomial.calibrated import directional_scatter, solve_calibrated
from rae_core.geometry import affine
from rae_core.geometry.grid import lattice
from rae_core.geometry.polynomial import Polynomial
from rae_core.geometry.sampling import tiling
from rae_core.model.polynomial_model import PolynomialModel, prediction_variance
from rae_core.settings import make_settings
from rae_core.stages.em.paper import solve_paper

SHAPE = (1000, 1200)
IDENTITY = PolynomialModel(Polynomial.from_affine(affine.IDENTITY, SHAPE))
POINTS = lattice(SHAPE, 9)


def accepted(matches, order=1):
    settings = make_settings("paper", {"order": order}).em
    solution = solve_paper(matches, IDENTITY, None, settings)
    significant = solution and log_false_alarms(matches, solution.fit.model) < math.log(settings.max_false_alarms)
    return solution if significant else None


@pytest.mark.parametrize("order", [1, 2])
def test_the_papers_em_recovers_a_model_from_two_per_cent(order):
    recovered = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        truth = misplacement(
            SHAPE, random.uniform(-60, 60, 2), random.uniform(-0.5, 0.5), 1.005, bend=3.0 * (order - 1)
        )
        truth.coefficients[1:3] += random.uniform(-1.5, 1.5, (2, 2))  # shear
        solution = accepted(random_matches(random, tiling(SHAPE, 17), truth, 0.02, 3, 125.0), order)
        recovered += (
            solution is not None
            and np.sqrt(np.mean((solution.fit.model.to_reference(POINTS) - truth(POINTS)) ** 2)) < 0.5
        )
    assert recovered >= 9


@pytest.mark.parametrize("order", [2, 3])
def test_the_papers_em_keeps_its_solution_once_the_zone_is_narrow(order):
    matches = random_matches(np.random.default_rng(0), tiling(SHAPE, 70), IDENTITY.polynomial, 0.9, 1, 2.5)
    matches = matches[matches.bound > 0.2]
    settings = make_settings("paper", {"order": order}).em
    solution = solve_paper(matches, IDENTITY, IDENTITY.with_order(order), settings)
    assert solution.inlier_share == pytest.approx(0.9, abs=0.2)
    assert np.sqrt(np.mean((solution.fit.model.to_reference(POINTS) - POINTS) ** 2)) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_pure_chance_is_refused(seed):
    assert (
        accepted(random_matches(np.random.default_rng(seed), tiling(SHAPE, 17), IDENTITY.polynomial, 0, 3, 30.0))
        is None
    )


@pytest.mark.parametrize("order", [1, 2])
def test_the_isolated_outlier_of_figure_3_is_not_accepted(order):
    centres = np.vstack([tiling((102, 102), 17), [1100, 900]])
    matches = random_matches(np.random.default_rng(0), centres, IDENTITY.polynomial, 1, 1, 50.0)
    matches.reference[-1] += [6, -5]
    absorbed = IDENTITY.polynomial.with_order(order).fitted(matches.template, matches.reference)
    assert np.linalg.norm(absorbed(centres[-1]) - matches.reference[-1]) < 1, "a plain fit would accept it"
    solution = accepted(matches, order)
    assert not solution.inlier[-1]
    assert solution.inlier.sum() > 20


def test_the_papers_em_takes_equal_weights():
    matches = random_matches(np.random.default_rng(0), tiling(SHAPE, 70), IDENTITY.polynomial, 1, 1, 20.0)
    spreads = []
    for weights in ("bound", "equal"):
        solution = solve_paper(matches, IDENTITY, None, make_settings("paper", {"weights": weights}).em)
        spreads.append(np.ptp(np.log(solution.weight[solution.inlier])))
    assert spreads[0] > 3 > 0.11 > spreads[1]


def calibrated(seed, truth=IDENTITY.polynomial, warp=lambda matches, random: matches, **settings):
    random = np.random.default_rng(seed)
    matches = warp(random_matches(random, tiling(SHAPE, 49), truth, 0.7, 1, 4.0), random)
    solution = solve_calibrated(matches, IDENTITY, None, make_settings("default", settings).em)
    fit = solution.fit
    variance = prediction_variance(fit.model.design(POINTS, np.zeros(len(POINTS))), fit.covariance)
    return solution, fit.model.to_reference(POINTS) - truth(POINTS), variance


def test_the_covariance_holds_when_the_stated_sigma_is_wrong():
    trials = [calibrated(seed, warp=lambda matches, _: replace(matches, sigma=matches.sigma / 3)) for seed in range(40)]
    assert 0.7 < np.sqrt(np.mean([errors**2 / variance[:, None] for _, errors, variance in trials])) < 1.15
    # The truth is 0.1. Outliers that pass for inliers may lower the estimate, but nothing may raise it.
    assert 0.075 < np.median([solution.efficiency for solution, _, _ in trials]) < 0.105


def test_the_covariance_grows_when_neighbours_err_together():
    def patchy(matches, random):
        cells = (matches.template // 100).astype(int)
        return replace(
            matches,
            reference=matches.reference + 0.5 * random.standard_normal((12, 12, 2))[cells[:, 0], cells[:, 1]],
        )

    trials = [calibrated(seed, warp=patchy) for seed in range(30)]
    assert 0.7 < np.sqrt(np.mean([errors**2 / variance[:, None] for _, errors, variance in trials])) < 1.25
    assert np.median([solution.inflation for solution, _, _ in trials]) > 1.3


@pytest.mark.parametrize(("bend", "order"), [(0.0, 1), (1.5, 2)])
def test_cross_validation_picks_the_true_order(bend, order):
    truth = misplacement(SHAPE, (0.3, 0.2), bend=bend)
    assert [calibrated(seed, truth, order="auto")[0].fit.model.polynomial.order for seed in range(5)] == [order] * 5


def test_a_few_matches_of_unlike_images_keep_their_directional_scatter_and_identical_ones_show_none():
    def scatters(along, correlation):
        trials = np.random.default_rng(0).normal(size=(400, 60, 2)) * [np.hypot(1, along), 1]
        return np.array([directional_scatter(each, np.ones(60), np.full(60, correlation)) for each in trials])

    assert np.mean(scatters(0.8, 0.5) ** 4) == pytest.approx(0.8**4, rel=0.25)
    assert np.mean(scatters(0.0, 1.0) > 0) < 0.2
