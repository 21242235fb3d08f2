import numpy as np
import pytest
from scenes import ground
from scipy import ndimage, signal
from support import noise

from rae_core.geometry import affine
from rae_core.geometry.grid import lattice, mesh
from rae_core.geometry.limits import SearchLimits
from rae_core.imaging.image import WorkingImage
from rae_core.imaging.resample import warp
from rae_core.model.pair import Pair
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.problem import Problem, Stated
from rae_core.stages.coarse.proposal import Proposal
from rae_core.stages.coarse.start import find_start
from rae_core.stages.coarse.vote.hypotheses import accumulate_scores
from rae_core.stages.coarse.vote.levels import vote_near
from rae_core.stages.coarse.vote.tiles import tile_surfaces
from rae_core.stages.em.whole import solve_whole

SIDE = 200
CORNERS = lattice((SIDE, SIDE), 2)


def problem_of(reference, template, **settings):
    pair = Pair(WorkingImage.of(reference, "optical"), WorkingImage.of(template, "optical"), holds_levels=True)
    return Problem(pair, Stated(10.0), affine.IDENTITY, 60.0, SearchLimits(60, 2, 3), CoarseSettings(**settings))


def seen_through(transform, scatter=0.0, seed=0):
    """The ground, with each patch of it moved at random by `scatter` pixels per axis, as leaning roofs are."""
    moves = np.stack([ndimage.gaussian_filter(noise(seed + n, SIDE + 1, SIDE + 1), 3) for n in (1, 2)], axis=-1)
    nodes = affine.apply(transform, mesh(range(SIDE + 1), range(SIDE + 1)) + 0.5) + scatter * moves / moves.std()
    return warp(ground(side=SIDE), nodes, 1, (SIDE, SIDE), "cubic6")


@pytest.mark.parametrize("contrast", [1, -1])
def test_the_start_is_found_on_arrays(contrast):
    truth = affine.compose(affine.translation(13.4, -8.7), affine.similarity(1.2, 1.01, CORNERS.mean(axis=0)))
    start = find_start(problem_of(ground(side=SIDE), contrast * seen_through(truth)))
    assert np.abs(start.model.to_reference(CORNERS) - affine.apply(truth, CORNERS)).max() < 0.1
    assert start.comparison.features == ("gradient" if contrast > 0 else "inverted gradient")


def test_unrelated_ground_passes_a_vote_no_more_often_than_the_null_says():
    problems = [problem_of(ground(side=120), ground(seed=seed, side=120)) for seed in range(1, 31)]
    alarms = np.array([vote_near(problem, affine.IDENTITY, 60).false_alarms for problem in problems])
    assert alarms.min() > 1e-3
    assert 0.2 < np.median(alarms) < 20  # an exact null gives ln 2


@pytest.mark.parametrize(("degrees", "model"), [(0, "shift"), (2, "affine")])
def test_blocks_place_a_pair_that_agrees_only_as_a_whole(degrees, model):
    truth = affine.compose(affine.translation(5.5, -3.5), affine.similarity(degrees, 1, CORNERS.mean(axis=0)))
    start = find_start(problem_of(ground(side=SIDE), -seen_through(truth, scatter=2.5)))
    solution = solve_whole(start.blocks, start.initial, only_shift=False)
    assert solution.whole == model
    assert np.abs(solution.fit.model.to_reference(CORNERS) - affine.apply(truth, CORNERS)).max() < 1.5


def test_the_accumulated_score_is_the_best_sum_over_hypotheses():
    surfaces, starts = noise(4, 5, 25, 25), np.random.default_rng(4).integers(0, 5, (6, 5, 2))
    sums = np.array([sum(surfaces[n, y : y + 21, x : x + 21] for n, (x, y) in enumerate(each)) for each in starts])
    best, winners = accumulate_scores(surfaces, starts, 21)
    np.testing.assert_allclose(best, sums.max(axis=0), atol=1e-5)
    np.testing.assert_array_equal(winners, sums.argmax(axis=0))


@pytest.mark.parametrize("corner", [(0, 0), (30, 20), (66, 46)])
def test_a_tiles_surface_follows_the_plain_sums_where_the_zone_leaves_the_reference(corner):
    reference, template, (left, top) = noise(0, 2, 70, 90), noise(1, 2, 70, 90), corner
    reference[:, :, :5] = 0
    features = [(each[0] + 1j * each[1]).astype(np.complex64)[None] for each in (reference, template)]
    (surface,), (variance,) = tile_surfaces(*features, np.array([corner]), 24, 40)

    tile = template[:, top : top + 24, left : left + 24]
    zone = np.pad(reference, ((0, 0), (40, 40), (40, 40)))[:, top : top + 104, left : left + 104]
    products = signal.correlate(zone, tile, "valid")[0]
    energy = signal.correlate(np.sum(zone**2, axis=0), np.sum(tile**2, axis=0), "valid")
    padded = energy + 0.1 * energy.max()
    assert np.corrcoef(surface.ravel(), (products / np.sqrt(padded)).ravel())[0, 1] > 0.97
    assert np.abs(variance - energy / padded).mean() < 0.02  # blocks smooth the energy of white noise
    assert np.sum(surface**2) == pytest.approx(variance.sum(), rel=0.1)


def strength(score, rival, swept=0.0, **settings):
    return Proposal(None, None, 1, score, rival, swept=swept).strength(CoarseSettings(**settings))


def test_lowering_the_least_lead_accepts_a_closer_runner_up():
    assert strength(20, 17) < 1 < strength(20, 17, min_lead=0.5)


def test_more_hypotheses_need_a_higher_score():
    assert strength(6.8, 3.5, swept=1e10) < 1 < strength(6.8, 3.5)


def test_a_stated_least_vote_and_lead_are_obeyed():
    assert strength(7.9, 3, min_vote=8) < 1 < strength(8.1, 3, min_vote=8)
    assert strength(8.5, 3.5, swept=1e10, min_vote=8) < 1
    assert strength(6.8, 4.5, min_lead=2.5) < 1 < strength(6.8, 4.5)
