"""What users have stored must keep opening. Never regenerate the files in `stored/`; add newer ones."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from support import ROOT, optical_pair, rae, save, shell

from rae_core.imaging.noise import NoiseFit
from rae_core.model.records import CoarseAlignment, RoundState, SearchResult
from rae_core.stages.accuracy.record import Accuracy
from rae_core.stages.crlb.validate import Validation
from rae_core.stages.relief.record import PreparedBand
from rae_tasks import InputError, Register, apply, read_result
from rae_tasks.storage.serialization import to_json
from rae_tasks.storage.target import Hdf5Target

STORED = ROOT / "tests" / "stored"
VERSION_1 = STORED / "version-1"
RECORDS = {
    "relief": PreparedBand,
    "noise": NoiseFit,
    "coarse": CoarseAlignment,
    "search": SearchResult,
    "crlb": Validation,
    "em": RoundState,
    "accuracy": Accuracy,
}


def assert_holds(loaded, stored, where=""):
    """Every stored value is in what was loaded, which may have gained fields since."""
    if isinstance(stored, dict):
        for name, value in stored.items():
            assert_holds(loaded[name], value, f"{where}/{name}")
    elif isinstance(stored, list) and any(isinstance(each, dict) for each in stored):
        for ours, theirs in zip(loaded, stored, strict=True):
            assert_holds(ours, theirs, where)
    else:
        assert loaded == stored, where


def contents(group):
    """A stage file as plain data, read without our loader."""
    found = {
        name: json.loads(value) if isinstance(value, str) else value.item()
        for name, value in group.attrs.items()
        if not name.startswith("format")
    }
    for name, node in group.items():
        found[name] = contents(node) if isinstance(node, h5py.Group) else json.loads(to_json(node[()]))
    return found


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


@pytest.mark.parametrize("name", ["relief", "refusal"])
def test_a_version_1_result_loads_whole(name):
    stored = json.loads((VERSION_1 / name / "result.json").read_text())
    assert_holds(json.loads(to_json(read_result(VERSION_1 / name))), stored)


@pytest.mark.parametrize("stage", RECORDS)
def test_a_version_1_stage_file_loads_whole(stage):
    target = Hdf5Target(VERSION_1 / "stages" / f"{stage}.h5")
    with target.open() as file:
        stored = contents(file)
    assert (stored.pop("pixels", None) is not None) == (stage == "relief")
    assert_holds(json.loads(to_json(target.load(RECORDS[stage]))), stored)


def test_a_version_1_result_with_relief_transforms_and_applies_as_it_did():
    folder = VERSION_1 / "relief"
    expected = json.loads((folder / "expected.json").read_text())
    said = shell("rae", "transform", folder, input="".join(f"{col} {row}\n" for col, row in expected["pixels"]))
    np.testing.assert_allclose(np.loadtxt(said.stdout.splitlines()), expected["transformed"], rtol=0, atol=1e-4)

    grid = {"driver": "GTiff", "crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 450_000, 0, -30, 5_400_000)}
    coordinates = save("coordinates.tif", np.indices((144, 160), "float32")[::-1] + 0.5, grid)
    with rasterio.open(apply(folder, coordinates, "corrected")[0]) as corrected:
        found = list(corrected.sample(np.array(expected["transformed"])[:, :2]))
    np.testing.assert_allclose(found, expected["applied"], atol=1e-3)


def test_a_version_1_refusal_still_refuses():
    said = rae("transform", VERSION_1 / "refusal")
    assert said.status == 3
    assert "--max-sigma" in said.err


def test_stage_files_keep_every_name_of_version_1(stages):
    promised = json.loads((STORED / "stages-1.json").read_text())
    assert tuple(stages) == tuple(promised)
    for stage, tasks in stages.items():
        assert Path(tasks[0].output().path).name.startswith(stage)
        assert set(promised[stage].split()) <= names_in(tasks[0].output().path)


def test_a_newer_stage_file_asks_for_an_upgrade(stages):
    with h5py.File(shutil.copy(stages["noise"][0].output().path, "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="Upgrade"), Hdf5Target("newer.h5").open():
        pass
