"""The pipeline without a scheduler or stage files gives the answer that it gives with them."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import ground, upsampled, write

from rae_core.model.field import FieldEstimate
from rae_tasks import register
from rae_tasks.outputs.stage_outputs import final_stages
from rae_tasks.planning.options import resolve
from rae_tasks.storage.memory import in_memory
from rae_tasks.storage.serialization import to_json
from rae_tasks.storage.target import Hdf5Target
from rae_tasks.workflows.direct import run_attempts
from rae_tasks.workflows.pair_plan import plan_pair

CASES = {
    "polynomial": lambda: (ground(side=160), ground(2, 1, side=160), {}),
    "field": lambda: (ground(side=160), ground(2, 1, side=160), {"model": "field"}),
    "second attempt": lambda: (upsampled(ground(), 4, 0), upsampled(ground(2, 1), 4, 0), {}),
    "refusal": lambda: (ground(side=96), ground(seed=1, side=96), {"max_shift": 100.0}),
}


@pytest.mark.parametrize("case", CASES)
def test_memory_and_files_give_the_same_answer(case, tmp_path, monkeypatch):
    reference, template, options = CASES[case]()
    paths = [str(tmp_path / write(name, pixels)) for name, pixels in (("a.tif", reference), ("b.tif", template))]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    planned = plan_pair(paths[:1], paths[1:], str(tmp_path / "out"), resolve(options | {"no_export": True}))
    with in_memory():
        outputs = run_attempts(planned.attempts)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tif", "b.tif"]

    on_disk = register(*paths, "out", no_export=True, **options)
    assert on_disk.registered == (case != "refusal")
    assert (outputs.job != planned.attempts.first) == (case == "second attempt")
    assert to_json(replace(outputs, job=None)) == to_json(replace(run_attempts(planned.attempts), job=None))
    assert to_json(outputs.result(planned.digest).coefficients) == to_json(on_disk.coefficients)


def test_a_stage_in_memory_can_be_written_as_a_file(tmp_path):
    paths = [str(tmp_path / write(name, ground(col, side=160))) for name, col in (("a.tif", 0), ("b.tif", 2))]
    planned = plan_pair(paths[:1], paths[1:], str(tmp_path / "out"), resolve({"model": "field"}))
    with in_memory(on_disk={"relief"}):
        outputs = run_attempts(planned.attempts)
        written = final_stages(outputs.job)["field"].output().local()
        assert np.array_equal(
            Hdf5Target(written).load(FieldEstimate).field.displacement, outputs.field.field.displacement
        )
    assert not written.exists()
    assert [path.name for path in Path("out/stages").iterdir()] == ["relief"]
