import numpy as np
from support import noise

from rae_core.geometry import affine
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.vote import Vote, accumulate_scores


def test_the_accumulated_score_is_the_best_sum_over_hypotheses():
    surfaces, starts = noise(4, 5, 25, 25), np.random.default_rng(4).integers(0, 5, (6, 5, 2))
    sums = np.array([sum(surfaces[n, y : y + 21, x : x + 21] for n, (x, y) in enumerate(each)) for each in starts])
    best, winners = accumulate_scores(surfaces, starts, 21)
    np.testing.assert_allclose(best, sums.max(axis=0), atol=1e-5)
    np.testing.assert_array_equal(winners, sums.argmax(axis=0))


def test_lowering_the_least_lead_accepts_a_closer_runner_up():
    peak = CoarsePeak(Vote(score=20.0, lead=3.0, correction=affine.IDENTITY), None, None, 1, None)
    assert peak.strength(CoarseSettings()) < 1 < peak.strength(CoarseSettings(min_lead=0.5))
