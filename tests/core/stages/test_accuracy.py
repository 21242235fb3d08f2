from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from rae_core.model.field import FieldEstimate
from rae_core.model.pair import Pair
from rae_core.stages.accuracy.sigma_map import map_accuracy
from rae_tasks import Register
from rae_tasks.outputs.stage_outputs import StageOutputs
from rae_tasks.stages.field import PolynomialCheck
from rae_tasks.stages.pair import PairImages


def test_a_last_round_that_has_not_settled_warns_and_widens_sigma(easy, registered):
    job = Register(reference=easy[1], template=easy[2], out=registered.folder).plan().job
    outputs = StageOutputs.load(job)
    with ExitStack() as files:
        unsettled = replace(outputs.estimate, finished=False, moved=0.4)
        pair, checked = Pair(*PairImages(job).open(files)), PolynomialCheck(job=job).output().load(FieldEstimate)
        found = map_accuracy(pair, outputs.start, unsettled, checked, 0.0, 1.0, job.settings.accuracy, job.calibration)
    assert not registered.warnings
    assert "before the model had settled" in found.warnings[0]
    assert found.summary.mean == pytest.approx(np.hypot(registered.sigma.mean, 0.4), rel=0.01)
