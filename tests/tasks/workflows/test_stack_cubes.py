"""Cubes with a time axis, as the scenes of a stack."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from scipy.io import netcdf_file
from support import read, stage_files

from rae_core.experiments.simulation.series import simulate_series
from rae_core.geometry.grid import lattice
from rae_core.raster.write.cubes import read_cube, write_time_step
from rae_tasks import InputError, RegisterStack, register_stack

SIDE, UNITS = 128, "days since 2020-01-01 00:00:00"
X, Y = 450_015.0 + 30 * np.arange(SIDE), 5_399_985.0 - 30 * np.arange(SIDE)
WKT = rasterio.CRS.from_epsg(32633).to_wkt()


def write_netcdf(path, variables, days):
    with netcdf_file(path, "w") as file:
        for name, values, about in (
            ("t", days, "time"),
            ("y", Y, "projection_y_coordinate"),
            ("x", X, "projection_x_coordinate"),
        ):
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.standard_name, axis.units = values, about, UNITS if name == "t" else "m"
        file.createVariable("crs", "i", ("t",)).crs_wkt = WKT
        for name, values in variables.items():
            variable = file.createVariable(name, values.dtype.char, ("t", "y", "x"))
            variable[:], variable.grid_mapping = values, "crs"


def write_zarr(path, values, days):
    arrays = {"time": (days, ["time"]), "y": (Y, ["y"]), "x": (X, ["x"]), "red": (values, ["time", "y", "x"])}
    about = {"time": {"units": UNITS}, "red": {"_CRS": {"wkt": WKT}}}
    for name, (array, axes) in arrays.items():
        (path / name).mkdir(parents=True)
        layout = {"shape": array.shape, "chunks": array.shape, "dtype": array.dtype.str, "order": "C", "zarr_format": 2}
        (path / name / ".zarray").write_text(
            json.dumps(layout | dict.fromkeys(["compressor", "filters", "fill_value"]))
        )
        (path / name / ".zattrs").write_text(json.dumps({"_ARRAY_DIMENSIONS": axes} | about.get(name, {})))
        (path / name / ".".join("0" * array.ndim)).write_bytes(array.tobytes())
    (path / ".zgroup").write_text('{"zarr_format": 2}')


def test_a_netcdf_cube_is_a_stack_and_a_new_step_computes_only_its_own_edges():
    truth = simulate_series(0, 3, (SIDE, SIDE), weather=False).captures
    red = np.array([each.render() for each in truth], np.float32)
    variables, days = {"scl": (red > 1200).astype(np.int16) + 4, "red": red}, [0, 31.5, 400]
    options = {"reference": "cube_20200101", "template_subdataset": "red", "template_kind": "optical", "max_shift": 20}
    write_netcdf("cube.nc", {name: values[:2] for name, values in variables.items()}, days[:2])
    register_stack("cube.nc", "out", **options, no_export=True)
    cached = stage_files("out/stages")

    write_netcdf("cube.nc", variables, days)
    stack = register_stack("cube.nc", "out", **options)
    assert [scene.date for scene in stack.scenes] == ["2020-01-01", "2020-02-01T12:00:00", "2021-02-04"]
    assert stage_files("out/stages").items() > cached.items()
    assert len(list(Path("out/edges").rglob("result.json"))) == len(stack.edges) == 3
    points = lattice((SIDE, SIDE), 3)
    found = truth[0].grid.to_pixels(stack.result("cube_20210204").transform(points)[:, :2])
    assert found == pytest.approx(truth[0].pixels(truth[2].ground(points)), abs=0.2)
    with rasterio.open("out/cube_20210204/registered.tif") as scene, rasterio.open("out/stack.vrt") as series:
        assert scene.descriptions == ("scl", "red")
        assert set(np.unique(np.nan_to_num(scene.read(1)))) == {0, 4, 5}
        np.testing.assert_array_equal(series.read(3), scene.read(2))


def test_a_zarr_cube_gives_its_dates_and_its_steps(tmp_path):
    values = np.random.default_rng(0).integers(1, 999, (3, SIDE, SIDE), np.uint16)
    write_zarr(tmp_path / "cube.zarr", values, np.array([0.0, 10, 45]))
    cube = read_cube(str(tmp_path / "cube.zarr"), None)
    assert [f"{date:%m-%d}" for date in cube.dates] == ["01-01", "01-11", "02-15"]
    write_time_step(tmp_path / "step.tif", cube, 2)
    pixels, profile = read("step.tif")
    np.testing.assert_array_equal(pixels, values[2])
    assert (profile["crs"].to_epsg(), profile["transform"][:6]) == (32633, (30, 0, 450_000, 0, -30, 5_400_000))


def test_a_variable_that_is_not_there_is_named():
    write_netcdf("cube.nc", dict.fromkeys(("red", "nir"), np.ones((2, SIDE, SIDE), np.float32)), [0, 1])
    with pytest.raises(InputError, match=r"no subdataset blue\. Choose one of red, nir"):
        register_stack("cube.nc", "out", template_subdataset="blue")


def test_two_cubes_of_one_name_keep_their_own_steps_in_any_order():
    images = np.array([each.render() for each in simulate_series(0, 2, (SIDE, SIDE), weather=False).captures], "f4")
    for folder, image in zip("ab", images, strict=True):
        Path(folder).mkdir()
        write_netcdf(f"{folder}/cube.nc", {"red": np.array([image, image + 1])}, [0, 10])
    for cubes in (["a/cube.nc", "b/cube.nc"], ["b/cube.nc", "a/cube.nc"], ["b/cube.nc"]):
        task = RegisterStack(images=cubes, out="out")
        for slicing in {each.cube for each in task._listed()[0]}:
            slicing.run()
        np.testing.assert_array_equal(read("out/slices/cube/cube_20200101.tif")[0].squeeze(), images[0])
        np.testing.assert_array_equal(read("out/slices/b_cube/b_cube_20200101.tif")[0].squeeze(), images[1])
