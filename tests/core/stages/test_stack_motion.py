"""The adjustment of motion over a graph, and the line through the dates, on synthetic edges."""

import itertools

import numpy as np
import pytest

from rae_core.geometry.grid import whole
from rae_core.geometry.windows import indices_of
from rae_core.stages.stack.motion.adjust import EdgeMotion, adjust_motion
from rae_core.stages.stack.motion.laplacian import Laplacian
from rae_core.stages.stack.motion.trend import Epoch, fit_rate

WINDOW = whole((6, 60))
COLS = indices_of(WINDOW)[..., 0]


def edge(first, second, motion=None, sigma=0.1, measured=1):
    """By default the ground moves to the right by one pixel a date."""
    layers = np.zeros((*COLS.shape, 5), np.float32)
    layers[..., 0] = second - first if motion is None else motion
    layers[..., 2], layers[..., 4] = sigma**2, measured
    return EdgeMotion((first, second), WINDOW, layers, (first, second))


def adjusted(edges):
    scenes = {scene for each in edges for scene in each.pair}
    return {scene: each.layers for scene, each in adjust_motion(edges, dict.fromkeys(scenes, WINDOW), 0, 1).items()}


def test_the_elimination_agrees_with_a_dense_inverse():
    random = np.random.default_rng(0)
    pairs = [(0, 1), (1, 2), (0, 3), (2, 3), (1, 4), (3, 5), (4, 5), (2, 5)]
    weights, observed = random.uniform(10, 100, (8, 1)), random.normal(size=(8, 2, 1))
    design = np.array([np.eye(6)[second] - np.eye(6)[first] for first, second in pairs])[:, 1:]
    inverse, network = np.linalg.inv(design.T @ (weights * design)), Laplacian(pairs, weights, 0)
    (nodes, edges), values = network.variances(), network.solve(observed)
    expected = inverse @ design.T @ (weights * observed[..., 0])
    assert np.array([values[node][:, 0] for node in range(1, 6)]) == pytest.approx(expected, abs=1e-4)
    assert [nodes[node][0] for node in range(1, 6)] == pytest.approx(np.diag(inverse), rel=1e-4)
    assert edges[:, 0] == pytest.approx(np.diag(design @ inverse @ design.T), rel=1e-4)


def test_a_chain_follows_ground_that_speeds_up_as_it_moves():
    """Each date stretches it by 5 %. Adding the edges at a fixed place would be 0.7 pixels short."""
    found = adjusted([edge(n, n + 1, COLS * (1 - 1 / 1.05)) for n in range(4)])
    assert found[4][3, 30, 0] == pytest.approx(30 * (1.05**4 - 1), abs=0.03)


def test_a_date_under_cloud_costs_the_others_nothing():
    pairs = list(itertools.combinations(range(5), 2))
    found = adjusted([edge(*pair, 0, 0.02, measured=0) if 2 in pair else edge(*pair) for pair in pairs])
    assert [found[scene][3, 30, 0] for scene in (1, 3, 4)] == pytest.approx([1, 3, 4], abs=0.05)
    assert [found[scene][3, 30, 4] for scene in range(5)] == [1, 1, 0, 1, 1]
    assert abs(found[2][3, 30, 0] - 2) < 2 * np.sqrt(found[2][3, 30, 2])


def test_loops_outvote_a_wrong_place_or_widen_its_sigma():
    wrong = edge(0, 2, np.where(COLS > 30, 8, 2))
    many = adjusted([wrong, *(edge(*pair) for pair in itertools.combinations(range(5), 2) if pair != (0, 2))])
    assert many[2][3, 45, 0] == pytest.approx(2, abs=0.05)
    lone = adjusted([edge(0, 1), wrong, edge(1, 2)])[2][3]
    assert np.sqrt(lone[10, 2]) < 0.11
    assert abs(lone[45, 0] - 2) < 2.45 * np.sqrt(lone[45, 2])


def test_a_rate_skips_gaps_and_its_sigma_holds_the_scatter_and_vague_dates():
    def fitted(values, vague=0.0):
        samples = [(Epoch(2000 + n, vague), np.array([[value]]), np.array([0.01])) for n, value in enumerate(values)]
        return [float(each.item()) for each in fit_rate(samples)]

    assert fitted([1, np.nan, 7]) == pytest.approx([3, np.sqrt(0.02) / 2])
    assert fitted([1, np.nan, 7], vague=0.3)[1] == pytest.approx(3 * np.sqrt(2) * 0.3 / 2, rel=0.02)
    assert fitted([0, 5, 0, 5])[1] > 1
    assert np.isnan(fitted([1, np.nan])).all()
