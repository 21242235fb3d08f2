"""What users have stored must keep opening. Never regenerate the files in `stored/`; add newer ones.

Release 7278e64 wrote `version-1`, 90bc277 `version-2` and 1f89eaa `version-3`, from simulated images. Only their paths
were shortened. All DEMs are those of `version-2/scenes`. A stage file's name starts with its key in `RECORDS`.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from support import GRID, ROOT, optical_pair, rae, read, save, shell

from rae_core.imaging.noise import NoiseFit
from rae_core.matching.fine.matcher import FineMeasurements
from rae_core.matching.measurements import Measurements
from rae_core.model.field import FieldEstimate
from rae_core.model.records import CoarseAlignment, RoundState, SearchResult, Validation
from rae_core.stages.accuracy.record import Accuracy
from rae_core.stages.relief.record import PreparedBand
from rae_tasks import InputError, Register, apply, read_result, read_stack, register_stack
from rae_tasks.stages.heights import AlignedHeights
from rae_tasks.stages.stable import StableArea
from rae_tasks.stages.survey import Survey
from rae_tasks.storage.serialization import to_json
from rae_tasks.storage.target import Hdf5Target

STORED = ROOT / "tests" / "stored"
VERSION_1, VERSION_2, VERSION_3 = (STORED / f"version-{number}" for number in (1, 2, 3))
SCENES = sorted((VERSION_2 / "scenes").iterdir())
RECORDS = {
    "relief": PreparedBand,
    "noise": NoiseFit,
    "coarse": CoarseAlignment,
    "search": SearchResult,
    "crlb": Validation,
    "em": RoundState,
    "accuracy": Accuracy,
    "field": FieldEstimate,
    "survey": Survey,
    "stable": StableArea,
    "heights": AlignedHeights,
    "evidence": Measurements,
    "detail": FineMeasurements,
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


def rae_transform(folder, pixels):
    said = shell("rae", "transform", folder, input="".join(f"{col} {row}\n" for col, row in pixels))
    return np.loadtxt(said.stdout.splitlines())


@pytest.fixture
def stages(easy, registered):
    return Register(reference=easy[1], template=easy[2], out=registered.folder).stages()


def test_a_version_1_result_still_transforms():
    shutil.copy(STORED / "result-1.json", "result.json")
    result, points = read_result("."), np.array([[40.0, 50.0], [300.0, 250.0]])
    np.testing.assert_allclose(result.transform(points)[:, :2], optical_pair().template.ground(points), atol=0.1 * 30)
    assert all(hasattr(result, name) for name in json.loads(Path("result.json").read_text()))


def each_stored(pattern):
    paths = sorted(STORED.glob(pattern))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=[path.relative_to(STORED).as_posix() for path in paths])


@each_stored("version-*/**/result.json")
def test_a_result_loads_whole(path):
    assert_holds(json.loads(to_json(read_result(path))), json.loads(path.read_text()))


@each_stored("version-*/stages/*.h5")
def test_a_stage_file_loads_whole(path):
    target = Hdf5Target(path)
    with target.open() as file:
        written = contents(file)
    assert (written.pop("pixels", None) is not None) == (path.stem in ("relief", "stable"))
    assert_holds(json.loads(to_json(target.load(RECORDS[path.stem.partition("-")[0]]))), written)


@pytest.mark.parametrize(
    "name",
    [
        "version-1/relief",
        "version-2/field",
        "version-2/heights",
        "version-3/polynomial",
        "version-3/field",
        "version-3/heights",
    ],
)
def test_a_result_transforms_and_applies_as_it_did(name):
    folder = STORED / name
    expected = json.loads((folder / "expected.json").read_text())
    said = rae_transform(folder, expected["pixels"])
    np.testing.assert_allclose(said, expected["transformed"], rtol=0, atol=1e-4)

    if folder.name == "heights":
        raster = VERSION_2 / "scenes" / "dem_20210801.tif"
    else:
        raster = save("coordinates.tif", np.indices((144, 160), "float32")[::-1] + 0.5, GRID)
    with rasterio.open(apply(folder, raster, "corrected")[0]) as corrected:
        found = list(corrected.sample(np.array(expected["transformed"])[:, :2]))
    np.testing.assert_allclose(found, expected["applied"], rtol=0, atol=1e-3)


@each_stored("version-*/*/stack.json")
def test_a_stack_loads_whole(path):
    assert_holds(json.loads(to_json(read_stack(path.parent))), json.loads(path.read_text()))


def restored(stack):
    """A copy of a stored stack in the current folder, with the full paths that its release wrote."""
    shutil.copytree(stack, stack.name)
    for path in Path(stack.name).rglob("*.json"):
        text = path.read_text().replace('"scenes/', f'"{VERSION_2}/scenes/')
        path.write_text(text.replace(f'"{stack.name}/', f'"{Path.cwd() / stack.name}/'))
    return stack.name


def assert_took_the_last_scene(stack, stored):
    """The stored scenes kept their names, positions and sigmas, and the new one is where it was simulated."""
    expected = json.loads((stored / "expected.json").read_text())
    fixed = {scene.name: scene.fixed for scene in stack.scenes}
    (new,) = fixed.keys() - expected["transformed"].keys()
    assert fixed == dict.fromkeys(expected["transformed"], True) | {new: False}
    for name, transformed in expected["transformed"].items():
        result, before = stack.result(name), read_result(stored / name)
        np.testing.assert_allclose(result.transform(expected["pixels"]), transformed, rtol=0, atol=1e-6)
        assert result.vertical.offset == before.vertical.offset

    # The first scene was simulated without error, and the last with this shift.
    first, last = stack.result(min(expected["transformed"])), stack.result(new)
    assert np.subtract(last.shift.pixels, first.shift.pixels) == pytest.approx([0.8, 2.2], abs=0.1)
    return first, last


@pytest.mark.parametrize(
    ("version", "listed"),
    [(VERSION_2, SCENES), (VERSION_3, SCENES), (VERSION_3, SCENES[3:])],
    ids=["2", "3", "3-alone"],
)
def test_a_stack_takes_a_new_scene_and_keeps_the_others_fixed(version, listed):
    out = restored(version / "stack")
    stack = register_stack(listed, out, keep_fixed=True, vertical="tilt", max_shift=10, no_export=True)
    first, last = assert_took_the_last_scene(stack, version / "stack")
    assert last.vertical.offset - first.vertical.offset == pytest.approx(5, abs=0.4)


@pytest.mark.parametrize("listed", [SCENES[3:], SCENES[::-1]], ids=["alone", "before-the-others"])
@pytest.mark.parametrize("keeps_arrays", [True, False])
def test_a_stack_of_arrays_that_were_named_by_place_takes_a_new_one(listed, keeps_arrays):
    stored = VERSION_3 / "array-stack"
    out = Path(restored(stored))
    if not keeps_arrays:
        shutil.rmtree(out / "in-memory")
    arrays = [read(path)[0] for path in listed]
    stack = register_stack(arrays, out, keep_fixed=True, template_kind="dem", max_shift=10, no_export=True)
    assert_took_the_last_scene(stack, stored)
    for path in (stored / "in-memory").iterdir() if keeps_arrays else ():
        assert (out / "in-memory" / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("version", [VERSION_1, VERSION_3], ids=["1", "3"])
def test_a_refusal_still_refuses(version):
    said = rae("transform", version / "refusal")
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
