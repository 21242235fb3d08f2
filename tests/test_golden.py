"""A cached stage is trusted by its version, so a result may change only together with it."""

import json
from pathlib import Path

import golden
import pytest


@pytest.mark.parametrize("case", golden.CASES)
def test_results_change_only_with_a_new_version(case):
    recorded, found = json.loads(golden.PATH.read_text())[case], golden.measure(case, Path())
    assert list(found) == list(recorded)
    for stage in recorded:
        assert found[stage]["version"] == recorded[stage]["version"], "Record it: python tests/golden.py"
        assert not golden.changes(recorded[stage], found[stage]), f"Raise the version of the {stage} stage"
