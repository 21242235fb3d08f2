"""Whatever is written is whole, or its command fails. A limit on the size of files stands in for a full disk."""

import contextlib
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
import xarray
from support import GRID, ROOT, noise, rae, read, save

from rae_core.errors import RaeError
from rae_core.raster.write.geotiff import copy_raster, is_whole, new_raster
from rae_tasks import register
from rae_tasks.planning.memory_inputs import SavedInputs

resource = pytest.importorskip("resource")
DEMS = sorted((ROOT / "tests/stored/version-2/scenes").iterdir())[:2]
QUICK = ["--max-shift", 10, "--cache", "cache", "--workers", 1]


@contextlib.contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def masked(path, **options):
    """Two bands of which the second stays empty, a mask, and a tag that moves the directory to the end."""
    profile = {"width": 70, "height": 60, "count": 2, "dtype": "float32", "transform": GRID["transform"]}
    with new_raster(path, **profile, **options) as file:
        file.write(noise(0, 60, 70), 1)
        if "compress" not in options:
            file.write_mask(noise(1, 60, 70) > 0)
        file.update_tags(LATE="a tag")


def copied(path, driver, **options):
    with rasterio.open("source.tif") as source:
        copy_raster(source, path, driver, **options)


TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16}
WRITERS = {
    "strips": masked,
    "bands": lambda path: masked(path, interleave="band", **TILED),
    "packed": lambda path: masked(path, compress="deflate", interleave="band", **TILED),
    "copy": lambda path: copied(path, "GTiff", **TILED),
    "overviews": lambda path: copied(path, "COG", overview_count=2, blocksize=32),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_writer_fails_unless_the_raster_is_whole(kind):
    masked(Path("source.tif"))
    WRITERS[kind](whole := Path("whole.tif"))
    size = whole.stat().st_size
    for limit in (
        0,
        100,
        300,
        *np.linspace(1000, size - 600, 25),
        *range(size - 600, size - 4, 35),
    ):  # a COG ends in 4 spare bytes
        with room_for(limit), pytest.raises(RaeError, match="disk has room"):
            WRITERS[kind](Path(f"{limit}.tif"))


def contents(folder):
    files = (path for path in sorted(Path(folder).rglob("*")) if path.is_file())
    return {path: path.read_bytes() for path in files if not path.name.startswith(".rae-claim")}


def two_bands():
    return save("bands.tif", np.stack([read(path)[0] for path in DEMS]), GRID)


def cube():
    times = np.array(["2020-08-01", "2021-08-01"], "datetime64[ns]")
    centres = np.arange(96) * 30 + 15.0
    coords = {"time": times, "y": 5_400_000 - centres, "x": 450_000 + centres}
    heights = xarray.DataArray(np.stack([read(path)[0] for path in DEMS]), coords, name="heights")
    heights.x.attrs["standard_name"] = "projection_x_coordinate"
    heights.y.attrs["standard_name"] = "projection_y_coordinate"
    heights.to_netcdf("cube.nc", engine="scipy")
    return "cube.nc"


COMMANDS = {
    "register": lambda: ["register", *DEMS, "--model", "field", "--vertical", "tilt", *QUICK],
    "batch": lambda: ["batch", "--reference", *DEMS, *QUICK],
    "apply": lambda: ["apply", ROOT / "tests/stored/version-3/heights", DEMS[1]],
    "stack": lambda: ["stack", *DEMS, "--keep-fixed", "--no-export", *QUICK],
    "bands": lambda: ["stack", two_bands(), "--bands", *QUICK],
    "cube": lambda: ["stack", cube(), "--no-export", *QUICK],
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_commits_no_broken_raster_and_a_rerun_mends_all(command):
    words = [*COMMANDS[command](), "--out", "out"]
    assert (said := rae(*words)).status == 0, said.err
    whole = contents("out")
    rasters = {path: content for path, content in whole.items() if path.suffix == ".tif"}
    sizes = sorted(map(len, rasters.values()))
    shutil.rmtree("out")
    for limit in sorted({100, sizes[0] // 2, sizes[0] - 50, sizes[len(sizes) // 2] - 50, sizes[-1] - 50}):
        with room_for(limit):
            said = rae(*words)
        assert said.status == 1, (limit, said.err)
        assert "Traceback" not in said.err
        assert {
            path: each for path, each in contents("out").items() if path.suffix == ".tif"
        }.items() <= rasters.items()
    assert rae(*words).status == 0
    again = contents("out")
    assert again.keys() == whole.keys()
    assert all(again[path] == content for path, content in rasters.items())


def test_a_full_cache_keeps_no_broken_stage_file():
    expected = register(*DEMS, "whole", max_shift=10, no_export=True)
    for limit in (100, 4000, 30_000, 44_000, 60_000):
        with room_for(limit), pytest.raises(RaeError, match="room"):
            register(*DEMS, "out", max_shift=10, no_export=True)
    assert register(*DEMS, "out", max_shift=10, no_export=True).shift == expected.shift


@pytest.mark.parametrize("kind", ["array", "dataset", "polygons"])
def test_an_object_is_saved_whole_or_not_at_all(kind):
    with rasterio.open(DEMS[0]) as file, rasterio.vrt.WarpedVRT(file) as dataset:
        value = {"array": file.read(1), "dataset": dataset, "polygons": shapely.Point(500, 500).buffer(99)}[kind]
        size = Path(SavedInputs(Path("whole"), Path("temporary")).area(value, "mask")).stat().st_size
        for limit in np.linspace(0, size - 1, 12):
            with room_for(limit), pytest.raises((RaeError, OSError), match=r"disk has room|too large"):
                SavedInputs(Path("out"), Path("temporary")).area(value, "mask")
    assert not contents("out")


def test_a_partner_that_an_earlier_release_left_broken_is_made_again():
    scenes = sorted(DEMS[0].parent.iterdir())
    flags = ["--keep-fixed", "--no-export", *QUICK, "--out", "out"]
    assert rae("stack", *scenes[:2], *flags).status == 0
    for path, content in contents("out/partners").items():
        path.write_bytes(content[:-2000])
    assert rae("stack", scenes[2], *flags).status == 0
    assert [is_whole(path) for path in contents("out/partners")] == [True] * 3
