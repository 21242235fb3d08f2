from pathlib import Path

import numpy as np
import pytest
from support import read, save, stage_files

from rae_core.model.circular_error import circular_error_90
from rae_tasks import InputError, register, register_stack


@pytest.mark.parametrize(
    "sigmas",
    [np.full(9, 0.3), np.geomspace(0.04, 40, 500), np.r_[np.full(95, 0.1), np.full(5, 40.0)], np.r_[0.0, 0.0, 1.0]],
)
def test_ce90_holds_nine_errors_in_ten(sigmas):
    errors = np.random.default_rng(0).normal(size=(2, 200_000 // len(sigmas), len(sigmas))) * sigmas
    assert np.mean(np.hypot(*errors) <= circular_error_90(sigmas)) == pytest.approx(0.9, abs=0.003)


@pytest.fixture
def half_foreign(easy):
    """The template with its right half replaced by noise."""
    pixels, profile = read(easy[2])
    half = pixels[:, pixels.shape[1] // 2 :]
    half[:] = np.random.default_rng(0).permutation(half.ravel()).reshape(half.shape)
    return save("half.tif", pixels, profile)


def test_each_limit_refuses_just_past_the_reported_figure_and_recomputes_nothing(easy, half_foreign):
    def run(**policy):
        return register(easy[1], half_foreign, "out", no_export=True, **policy)

    free = run()
    before, sigmas = stage_files(Path("out/stages")), free.sigma_map()
    assert free.ce90.pixels == pytest.approx(circular_error_90(sigmas[np.isfinite(sigmas)]), rel=0.05)
    assert 0.3 < free.verification.verified < 0.7

    def limits(factor):
        yield {"max_ce90": factor * free.ce90.pixels}
        yield {"max_ce90": f"{factor * free.ce90.metres:.5f}m"}
        yield {"max_sigma": f"{factor * free.sigma_metres.maximum:.5f} m"}
        yield {"min_verified": free.verification.verified / factor}

    assert all(run(**policy).registered for policy in limits(1.01))
    for policy in limits(0.99):
        refused = run(**policy)
        assert not refused.registered
        assert next(iter(policy)).replace("_", "-") in refused.reason
        assert refused.ce90 == free.ce90
    assert stage_files(Path("out/stages")) == before


def test_a_stack_judges_each_scene_but_not_its_reference(easy, half_foreign):
    def statuses(**policy):
        stack = register_stack([easy[2], half_foreign], "out", reference=easy[1], no_export=True, **policy)
        return [stack.result(Path(path).stem) for path in (easy[2], half_foreign)]

    good, poor = statuses(min_verified=0.75)
    assert good.registered
    assert "--min-verified" in poor.reason
    between = (good.ce90.metres + poor.ce90.metres) / 2
    assert [result.registered for result in statuses(max_ce90=f"{between:.5f}m")] == [True, False]


@pytest.mark.parametrize(
    ("policy", "words"),
    [({"max_ce90": "3m"}, "no CRS"), ({"min_verified": 80}, "from 0 to 1"), ({"max_ce90": "0m"}, "positive"),
     ({"min_verified": 0.5, "preset": "paper"}, "needs the check")],
)  # fmt: skip
def test_a_limit_that_cannot_be_judged_is_bad_input(easy, policy, words):
    with pytest.raises(InputError, match=words):
        register(read(easy[1])[0], read(easy[2])[0], **policy)
