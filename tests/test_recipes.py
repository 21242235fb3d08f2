import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import ROOT, errors_of, rae, read, save, shell

from benchmarks.luigid import luigid
from benchmarks.recipes import PAGE, recipes
from rae_core.experiments.simulation import demos
from rae_core.experiments.simulation.capture import SimulatedPair
from rae_core.geometry.grid import mesh
from rae_tasks import read_result


def follow(name):
    """Run the page's commands. They must print its words; its figures may have moved since it was made."""
    recipe = recipes()[name]
    printed = recipe.run()
    assert words_of(printed) == words_of(recipe.printed)
    return printed


def words_of(printed):
    """Without the figures, and the name of sigma's largest term, which follows from them."""
    return re.sub(r"[-+\d.,\s]+", " ", re.sub(r"variance is .*", "", printed))


def check(pair, folder, limit):
    errors, sigma = errors_of(pair, read_result(folder))
    assert np.sqrt(np.mean(errors**2)) < limit
    assert np.mean(errors < 3 * sigma) > 0.8


def check_demo(name):
    """The demo itself, on the recipe's stage files."""
    shutil.copytree(f"{name}/stages", "demo/stages")
    said = rae("demo", name, "--out", "demo")
    error, sigma = (float(word) for word in said.out.splitlines()[-2].split() if word[0].isdigit())
    assert said.status == 0
    assert sigma / 4 < error < min(2 * sigma, 0.2)


def test_every_command_of_the_page_is_in_a_tested_recipe():
    assert " ".join(recipes()) == "radar notebook landsat scan drone glacier dems series bucket"
    assert PAGE.read_text().count("```sh") == 9


def test_radar_to_optical():
    assert "Sigma holds" in follow("radar")
    check(demos.radar(), "radar", 0.3)


def test_a_notebook():
    shift = re.search(r"shift \((.*), (.*)\) px", follow("notebook")).groups()
    series = demos.series()
    centre = np.array(series.captures[0].grid.shape[::-1]) / 2
    truth = series.captures[0].pixels(series.captures[2].ground(centre)) - centre
    assert list(map(float, shift)) == pytest.approx(truth, abs=0.25)
    assert read("change.tif")[1]["transform"] == read("simulated_20190713.tif")[1]["transform"]


def test_a_vendors_archive():
    assert "clouds masked by QA_PIXEL" in follow("landsat")
    check(demos.landsat(), "landsat", 0.1)
    with rasterio.open(next(Path("bands").glob("*SR_B5*"))) as file:
        assert (file.scales, file.offsets) == ((2.75e-5,), (-0.2,))


def test_a_scanned_photograph():
    *place, _ = map(float, follow("scan").splitlines()[-1].split())
    check(demos.scan(), "scan", 0.1)
    assert place == pytest.approx(demos.scan().template.ground(np.array([200.0, 200.0])), abs=1)


def test_drone_frames():
    *place, _ = map(float, follow("drone").splitlines()[-1].split())
    check(demos.drone(), "drone", 0.15)
    assert place == pytest.approx(demos.drone().template.ground(np.array([240.0, 340.0])), abs=0.5)


def test_measuring_motion():
    follow("glacier")
    pair = demos.glacier()
    check(pair, "glacier", 0.3)
    pixels = mesh(np.arange(20, 460, 5), np.arange(20, 340, 5)).reshape(-1, 2)
    truth = -pair.template.deformation(pixels) * [15, -15]
    with rasterio.open("glacier/displacement.tif") as file:
        found = np.array(list(file.sample(pair.template.ground(pixels))))[:, :2]
    assert np.linalg.norm(truth, axis=1).max() > 89
    assert np.quantile(np.linalg.norm(found - truth, axis=1), 0.9) < 6
    check_demo("glacier")


def test_two_dems():
    follow("dems")
    check(demos.dems(), "dems", 0.05)
    assert read_result("dems").vertical.offset == pytest.approx(demos.HEIGHT_OFFSET, abs=0.2)
    change = read("dems/difference.tif")[0]
    assert (np.nanmedian(change[:40]), np.nanquantile(change, 0.03)) == pytest.approx((0, -30), abs=2)


def check_series(out):
    series = demos.series()
    for capture, day in zip(series.captures[1:], series.dates[1:], strict=True):
        check(SimulatedPair(series.captures[0], capture), f"{out}/simulated_{day:%Y%m%d}", 0.25)


def test_a_time_series():
    follow("series")
    check_series("series")
    check_demo("series")


def test_an_ingest_pipeline_under_luigid(easy, tmp_path):
    pixels, profile = read(easy[1])
    Path("tiles").mkdir()
    half = pixels.shape[1] // 2
    for name, part, left in (("west", pixels[:, :half], 0), ("east", pixels[:, half:], half), ("far", pixels, 9000)):
        place = profile["transform"] * rasterio.Affine.translation(left, 0)
        save(f"tiles/{name}.tif", part, profile, transform=place, width=part.shape[1])
    save("hopeless.tif", np.random.default_rng(0).permutation(pixels.ravel()).reshape(pixels.shape), profile)
    whole = Path(save("corrupt.tif", pixels, profile, compress="deflate")).read_bytes()
    Path("corrupt.tif").write_bytes(whole[: len(whole) // 2])

    with luigid(tmp_path, config=None) as url:
        command = sys.executable, ROOT / "examples/ingest.py", "tiles", easy[2], "corrupt.tif", "hopeless.tif", "work"
        said = shell(*command, "--scheduler-url", url, "--workers", "2")
    assert (said.returncode, "Traceback" in said.stderr) == (0, False)
    good, corrupt, hopeless = (
        json.loads(Path(f"work/{name}.json").read_text()) for name in ("template", "corrupt", "hopeless")
    )
    assert sorted(Path(name).stem for name in good["tiles"]) == ["east", "west"]
    check(easy[0], "work/registered/template", 0.1)
    assert (corrupt["status"], hopeless["status"]) == ("bad input", "refused")
    assert sorted(path.name for path in Path("work/quarantine").iterdir()) == ["corrupt.tif", "hopeless.tif"]


def test_a_bucket(store):
    follow("bucket")
    check_series("s3://bucket/done")
    assert not Path("s3:").exists()
