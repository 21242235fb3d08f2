"""A cached stage is trusted by its version, so a result may change only together with it."""

import json
from pathlib import Path

import golden
import pytest


@pytest.mark.parametrize("case", golden.CASES)
def test_results_change_only_with_a_new_version(case):
    recorded, found = json.loads(golden.PATH.read_text())[case], golden.measure(case, Path())
    assert found["versions"] == recorded["versions"], "Record it: python tests/golden.py"
    assert not golden.has_changed(recorded, found), "Raise the version of the stage that changed the result"


def test_a_change_of_one_sigma_is_not_recorded_without_a_new_version():
    recorded = json.loads(golden.PATH.read_text())["optical"]
    moved = recorded | {"points": [(col, row - sigma, sigma) for col, row, sigma in recorded["points"]]}
    with pytest.raises(SystemExit, match="Raise the version"):
        golden.check("optical", recorded, moved)
    golden.check("optical", recorded, moved | {"versions": recorded["versions"] | {"em": 10**6}})
