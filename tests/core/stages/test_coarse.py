import numpy as np
from support import noise

from rae_core.stages.coarse.vote import accumulate_scores


def test_the_accumulated_score_is_the_best_sum_over_hypotheses():
    surfaces, starts = noise(4, 5, 12, 12), np.random.default_rng(4).integers(0, 5, (6, 5, 2))
    sums = np.array([sum(surfaces[n, y : y + 8, x : x + 8] for n, (x, y) in enumerate(each)) for each in starts])
    best, winners = accumulate_scores(surfaces, starts, 8)
    np.testing.assert_allclose(best, sums.max(axis=0), atol=1e-5)
    np.testing.assert_array_equal(winners, sums.argmax(axis=0))
