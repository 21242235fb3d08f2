import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio import Affine
from support import rae, read, save, shell

from rae_tasks import InputError, read_result, register


def written(name, content):
    Path(name).write_bytes(content)
    return name


def truncated(pixels, profile, driver="GTiff", name="bad.tif"):
    plain = {key: profile[key] for key in ("crs", "transform")}
    with rasterio.open(name, "w", driver, *pixels.shape[::-1], 1, dtype="uint16", **plain) as file:
        file.write(pixels.astype("uint16"), 1)
    return written(name, Path(name).read_bytes()[:60_000])


HUGE = b'<VRTDataset rasterXSize="900000" rasterYSize="900000"><VRTRasterBand dataType="Byte" band="1"/></VRTDataset>'
RASTERS = {
    "no such file": lambda *_: "bad.tif",
    "is a folder": lambda *_: Path("bad").mkdir() or "bad",
    "is empty": lambda *_: written("bad.tif", b""),
    "not a raster": lambda *_: written("bad.tif", b"hello"),
    "gdal_translate -sds": lambda *_: written("bad.hdf", b"\x0e\x03\x13\x01" + bytes(99)),
    "truncated": truncated,
    "shorter than": lambda *scene: truncated(*scene, "ENVI", "bad.img"),
    "constant": lambda pixels, profile: save("bad.tif", 0 * pixels + 5, profile),
    "empty or constant": lambda pixels, profile: save("bad.tif", np.nan * pixels, profile),
    "48 a side": lambda pixels, profile: save("bad.tif", pixels[:20, :20], profile),
    "do not overlap": lambda pixels, profile: save(
        "bad.tif", pixels, profile, transform=Affine(30, 0, 6e5, 0, -30, 54e5)
    ),
    "overlap, even": lambda pixels, profile: save("bad.tif", pixels, profile, crs="EPSG:32760"),
    "does not fit its CRS": lambda pixels, profile: save("bad.tif", pixels, profile, crs="EPSG:4326"),
    "past the limit": lambda *_: written("bad.vrt", HUGE),
}


@pytest.mark.parametrize("cause", RASTERS)
@pytest.mark.parametrize("position", [0, 1])
def test_a_bad_raster_exits_2_naming_the_file_and_the_cause(easy, cause, position):
    paths = list(easy[1:])
    paths[position] = RASTERS[cause](*read(easy[2]))
    said = rae("register", *paths, "--out", "out")
    assert said.status == 2
    assert "bad" in said.err
    assert cause in said.err
    assert len(said.err.splitlines()) == 1
    assert not Path("out/result.json").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--template-band 3", "from 1 to 1"),
        ("--template-band 0", "--template-band"),
        ("--template-subdataset x", "no subdatasets"),
        ("--template-kind lidar", "optical, sar, dem"),
        ("--template-sensor nimbus", "landsat8"),
        ("--template-georeferencing rpc", "has no rpc"),
        ("--template-corners 1,2,3", "--template-corners"),
        ("--template-corners 14,48,15,47,15,48,14,47", "in that order"),
        ("--template-mask gone.geojson", "gone.geojson"),
        ("--template-view 30,90", "kind"),
        ("--max-shift -5", "--max-shift"),
        ("--max-shift 3km", "metres as in 3000m"),
        ("--max-shift nan", "--max-shift"),
        ("--order -1", "--order"),
        ("--order auto --preset paper", "calibrated"),
        ("--points 0,0,0,0,1,1,1,1,2,2,2,2", "one line"),
        ("--resolution 3000", "finer --resolution"),
        ("--resolution 0.001", "coarser --resolution"),
        ("--dem gone.tif", "gone.tif"),
        ("--settings typo.toml", "Did you mean max_shift?"),
        ("--settings broken.toml", "not valid TOML"),
        ("--catalog typo.toml", "format_version"),
        ("--scheduler-url here", "http://"),
        ("--workers 0", "--workers"),
        ("--unknown 1", "--unknown"),
        ("--out typo.toml/out", "write to"),
    ],
)
def test_a_bad_option_exits_2_and_says_what_to_do(easy, arguments, expected):
    Path("typo.toml").write_text("max_shfit = 5")
    Path("broken.toml").write_text("order = ")
    said = rae("register", *easy[1:], "--out", "out", *arguments.split())
    assert said.status == 2
    assert expected in said.err
    assert "Traceback" not in said.err


def test_an_error_in_a_forked_worker_reaches_the_caller(easy):
    with pytest.raises(InputError, match="truncated"):
        register(easy[1], truncated(*read(easy[2])), "out", workers=2)
    with pytest.raises(InputError, match="Did you mean order"):
        register(*easy[1:], "out", ordre=2)


def test_an_input_is_never_replaced_by_an_output(easy, registered):
    shutil.copytree(registered.folder, "out")
    before = Path("out/registered.tif").read_bytes()
    for extra in ([], ["--template-band", 9]):
        said = rae("register", easy[1], "out/registered.tif", "--out", "out", *extra)
        assert (said.status, "another --out" in said.err) == (2, True)
    assert rae("apply", "out", "out/registered.tif", "--out", "out").status == 2
    assert Path("out/registered.tif").read_bytes() == before


@pytest.mark.parametrize(
    ("content", "expected"), [(None, "finished"), ("{", "damaged"), ('{"format_version": 99}', "Upgrade")]
)
def test_a_missing_damaged_or_newer_result_is_explained(content, expected):
    if content:
        Path("result.json").write_text(content)
    with pytest.raises(InputError, match=expected):
        read_result(".")


NOISY = """
import sys, warnings
import rae_tasks.cli.cache
from rae_tasks.cli import main
rae_tasks.cli.cache.run = lambda _: warnings.warn("from a library", RuntimeWarning) or 0
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize("verbose", [False, True])
def test_a_librarys_warning_reaches_the_terminal_only_when_asked_for(verbose, monkeypatch):
    monkeypatch.delenv("PYTHONWARNINGS", raising=False)
    said = shell("python", "-c", NOISY, "cache", ".", *["--verbose"] * verbose)
    assert (said.returncode, "from a library" in said.stderr) == (0, verbose)
