"""What users have stored must keep opening. Never regenerate the files in `stored/`; add newer ones."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import optical_pair

from rae_tasks import InputError, Register, read_result
from rae_tasks.schema import STAGES
from rae_tasks.target import Hdf5Target

STORED = Path(__file__).parent / "stored"


def names_in(path):
    with h5py.File(path) as file:
        nodes = {"": file}
        file.visititems(nodes.__setitem__)
        return {*filter(None, nodes)} | {f"{name}@{key}" for name, node in nodes.items() for key in node.attrs}


@pytest.fixture
def stages(easy, registered):
    return Register(reference=easy[1], template=easy[2], out=registered.folder).stages()


def test_a_version_1_result_still_transforms():
    shutil.copy(STORED / "result-1.json", "result.json")
    result, points = read_result("."), np.array([[40.0, 50.0], [300.0, 250.0]])
    np.testing.assert_allclose(result.transform(points)[:, :2], optical_pair().template.ground(points), atol=0.1 * 30)
    assert all(hasattr(result, name) for name in json.loads(Path("result.json").read_text()))


def test_stage_files_keep_every_name_of_version_1(stages):
    promised = json.loads((STORED / "stages-1.json").read_text())
    assert tuple(stages) == tuple(promised) == STAGES
    for stage, tasks in stages.items():
        assert Path(tasks[0].output().path).name.startswith(stage)
        assert set(promised[stage].split()) <= names_in(tasks[0].output().path)


def test_a_newer_stage_file_asks_for_an_upgrade(stages):
    with h5py.File(shutil.copy(stages["noise"][0].output().path, "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="Upgrade"), Hdf5Target("newer.h5").open():
        pass
