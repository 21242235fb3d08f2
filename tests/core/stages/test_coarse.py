import numpy as np
import pytest
from scipy import signal
from support import noise

from rae_core.geometry import affine
from rae_core.settings import CoarseSettings
from rae_core.stages.coarse.locate import CoarsePeak
from rae_core.stages.coarse.tiles import tile_surfaces
from rae_core.stages.coarse.vote import Vote, accumulate_scores


def test_the_accumulated_score_is_the_best_sum_over_hypotheses():
    surfaces, starts = noise(4, 5, 25, 25), np.random.default_rng(4).integers(0, 5, (6, 5, 2))
    sums = np.array([sum(surfaces[n, y : y + 21, x : x + 21] for n, (x, y) in enumerate(each)) for each in starts])
    best, winners = accumulate_scores(surfaces, starts, 21)
    np.testing.assert_allclose(best, sums.max(axis=0), atol=1e-5)
    np.testing.assert_array_equal(winners, sums.argmax(axis=0))


@pytest.mark.parametrize("corner", [(0, 0), (30, 20), (66, 46)])
def test_a_tiles_surface_follows_the_plain_sums_where_the_zone_leaves_the_reference(corner):
    reference, template, (left, top) = noise(0, 2, 70, 90), noise(1, 2, 70, 90), corner
    reference[:, :, :5] = np.nan
    (surface,), (variance,) = tile_surfaces(reference, template, np.array([corner]), 24, 40)

    tile = template[:, top : top + 24, left : left + 24]
    zone = np.pad(np.nan_to_num(reference), ((0, 0), (40, 40), (40, 40)))[:, top : top + 104, left : left + 104]
    products = signal.correlate(zone, tile, "valid")[0]
    energy = signal.correlate(np.sum(zone**2, axis=0), np.sum(tile**2, axis=0), "valid")
    padded = energy + 0.1 * energy.max()
    assert np.corrcoef(surface.ravel(), (products / np.sqrt(padded)).ravel())[0, 1] > 0.97
    assert np.abs(variance - energy / padded).mean() < 0.02  # blocks smooth the energy of white noise
    assert np.sum(surface**2) == pytest.approx(variance.sum(), rel=0.1)


def test_lowering_the_least_lead_accepts_a_closer_runner_up():
    peak = CoarsePeak(Vote(score=20.0, lead=3.0, correction=affine.IDENTITY), None, None, 1, None)
    assert peak.strength(CoarseSettings()) < 1 < peak.strength(CoarseSettings(min_lead=0.5))
