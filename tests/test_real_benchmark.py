"""The harness that judges changes of the method must itself score a known error, and find the parts that it names."""

import pkgutil
from pathlib import Path

import numpy as np
import pytest
from scenes import ground, write

from benchmarks.real.parts import PARTS
from benchmarks.real.scores import Trial, score_of
from benchmarks.real.suites import SUITES


@pytest.mark.parametrize("name", PARTS)
def test_each_part_that_can_be_switched_off_exists(name):
    assert callable(pkgutil.resolve_name(f"rae_core.{PARTS[name][0]}"))


def test_a_pair_whose_stated_truth_is_three_pixels_off_is_scored_as_confidently_wrong():
    folder = Path("truth/pair")
    folder.mkdir(parents=True)
    write(folder / "reference.tif", ground(side=160))
    write(folder / "template.tif", ground(2, 1, side=160))
    points = np.random.default_rng(0).uniform(20, 140, (30, 2))
    np.savetxt(folder / "truth.csv", np.hstack([points, points + np.array([5, 1])]), delimiter=",", header="points")
    score = score_of(Trial(SUITES["truth"](Path())[0]))
    assert (score.error, score.circle, score.wrong) == pytest.approx((3, 0, 1), abs=0.02)
