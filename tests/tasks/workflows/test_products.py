"""Vendors' products through `register`, `apply`, `batch` and `stack`, with no options."""

import json
import shutil
from pathlib import Path

import deliveries
import numpy as np
import pytest
import rasterio
from scenes import ground
from stac_items import valid_item
from support import rae

from rae_tasks import read_result, read_stack

SHIFTS = {"20220214": (0, 0), "20220224": (3, 2), "20220306": (1, 4)}  # (cols, rows)


def sentinel2_archive(day):
    """Where its SCL marks cloud, it shows a bright pattern that is the same on every date."""
    pixels = ground(*SHIFTS[day], side=192)
    pixels[:96, :96] = 3 * ground(seed=1, side=192)[:96, :96]
    folder = deliveries.sentinel2(day, pixels.astype("uint16"))
    archive = shutil.make_archive(f"downloads/{folder.stem}", "zip", base_dir=folder)
    shutil.rmtree(folder)
    return archive


def test_three_safe_archives_with_clouds_are_a_stack():
    archives = list(map(sentinel2_archive, SHIFTS))
    said = rae("stack", "downloads", "--out", "out")
    assert said.status == 0, said.err
    stack = read_stack("out")
    assert [scene.name for scene in stack.scenes] == [Path(each).stem for each in archives]
    assert [scene.date[:10] for scene in stack.scenes] == ["2022-02-14", "2022-02-24", "2022-03-06"]
    results = [stack.result(scene.name) for scene in stack.scenes]
    assert {result.inputs["template"].cloud_mask for result in results} == {"SCL"}
    shifts = np.array([result.shift.pixels for result in results])
    np.testing.assert_allclose(shifts - shifts[0], list(SHIFTS.values()), atol=0.05)
    with rasterio.open("out/stack.vrt") as series:
        assert (series.scales, series.offsets) == ((1e-4,) * 3, (-0.1,) * 3)


def test_a_batch_of_archives_and_then_every_band_of_one():
    reference, template = map(sentinel2_archive, list(SHIFTS)[:2])
    assert rae("batch", "--reference", reference, template, "--out", "out", "--workers", 1).status == 0
    folder = Path("out", Path(template).stem)
    assert read_result(folder).shift.pixels == pytest.approx((3, 2), abs=0.05)
    assert valid_item(folder)["id"] == f"{folder.name}-registered"

    said = rae("apply", folder, template, "--out", "bands")
    assert said.status == 0, said.err
    written = {path.stem.split("_")[2]: path for path in Path("bands").iterdir()}
    assert " ".join(sorted(written)) == "B01 B02 B03 B04 B05 B06 B07 B08 B09 B11 B12 B8A SCL"
    with rasterio.open(written["B11"]) as swir, rasterio.open(written["SCL"]) as classes:
        assert (swir.res, swir.scales, swir.offsets, swir.nodata) == ((20, 20), (1e-4,), (-0.1,), 0)
        assert set(np.unique(classes.read())) <= {0, 4, 9}


def test_a_landsat_folder_gives_its_red_band_and_names_those_that_are_missing(caplog):
    reference = deliveries.raster(Path("reference.tif"), ground(side=192))
    folder = deliveries.landsat(ground(2, 3, side=192))
    said = rae("register", reference, folder, "--out", "out")
    assert "Landsat L2SP, optical, band SR_B4, clouds masked by QA_PIXEL" in " ".join(said.out.split())
    assert json.loads(Path("out/result.json").read_text())["shift"]["pixels"] == pytest.approx([2, 3], abs=0.05)

    said = rae("apply", "out", folder, "--out", "bands")
    assert "files are missing: SR_B5" in said.err + caplog.text
    assert len(list(Path("bands").iterdir())) == 4
    with rasterio.open(next(Path("bands").glob("*ST_B10.tif"))) as thermal:
        assert (thermal.scales, thermal.offsets, thermal.units) == ((0.00341802,), (149,), ("K",))


def test_apply_names_snaps_virtual_bands(registered, caplog):
    said = rae("apply", registered.folder, deliveries.snap(), "--out", "bands")
    assert sorted(path.stem for path in Path("bands").iterdir()) == ["Phase_ifg_VV", "Sigma0_VH", "Sigma0_VV"]
    assert "no file: Sigma0_VV_db" in said.err + caplog.text
