"""No scene takes the files of another, whatever its place in tonight's list or cube."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from support import ROOT, read

from rae_tasks import register_stack

HEIGHTS = np.stack([read(path)[0] for path in sorted((ROOT / "tests/stored/version-2/scenes").iterdir())])
QUICK = {"template_kind": "dem", "max_shift": 10, "no_export": True, "keep_fixed": True}


def hourly_file(numbers):
    centres = np.arange(96) * 30 + 15.0
    times = np.datetime64("2020-08-01T12", "ns") - np.timedelta64(1, "h") * np.array(numbers)
    cube = xarray.DataArray(HEIGHTS[numbers], {"time": times, "y": 5e6 - centres, "x": 4e5 + centres}, name="heights")
    cube.x.attrs["standard_name"], cube.y.attrs["standard_name"] = "projection_x_coordinate", "projection_y_coordinate"
    cube.to_netcdf("cube.nc", engine="scipy")
    return "cube.nc"


FORMS = {
    "list": lambda numbers: list(HEIGHTS[numbers]),
    "cube without dates": lambda numbers: HEIGHTS[numbers],
    "file with steps of one day": hourly_file,
}


def saved_scenes():
    return {path: path.read_bytes() for path in Path("out").rglob("*.tif") if "partners" not in path.parts}


@pytest.mark.parametrize("form", FORMS)
def test_a_new_scene_in_an_earlier_ones_place_is_added(form):
    first = register_stack(FORMS[form]([1, 0]), "out", **QUICK)
    shifts = {scene.name: first.result(scene.name).shift for scene in first.scenes}
    files = saved_scenes()
    for numbers, count in (([2, 1], 3), ([3, 2, 1, 0], 4)):
        stack = register_stack(FORMS[form](numbers), "out", **QUICK)
        assert [scene.status for scene in stack.scenes] == ["registered"] * count
        assert {name: stack.result(name).shift for name in shifts} == shifts
        assert files.items() <= saved_scenes().items()
        assert len(saved_scenes()) == count


def test_steps_that_an_earlier_release_numbered_keep_their_files():
    register_stack(hourly_file([1, 0]), "out", **QUICK)
    folder = Path("out/slices/cube")
    (folder / "times.json").unlink()
    (folder / "cube_20200801T120000.tif").rename(folder / "cube_20200801-2.tif")
    files = saved_scenes()
    stack = register_stack(hourly_file([2, 1, 0]), "out", **QUICK | {"keep_fixed": False})
    assert [scene.name for scene in stack.scenes] == ["cube_20200801T100000", "cube_20200801", "cube_20200801-2"]
    assert files.items() <= saved_scenes().items()


def test_a_scene_is_still_found_by_its_place_in_the_call_and_twins_stay_two():
    stack = register_stack([HEIGHTS[0], HEIGHTS[1], HEIGHTS[1].copy()], "out", reference="scene_0", **QUICK)
    assert len(stack.scenes) == 3
    assert stack.reference.name == stack.scenes[0].name
    assert stack.result("scene_1").folder == stack.result(stack.scenes[1].name).folder
