import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from loopback import behave, serving
from rasterio.warp import transform
from stac_items import collection, dump, item, valid_item
from support import answer, noise, rae, read, save, stage_files

from rae_core.products.footprint import geojson
from rae_tasks import read_result, read_stack, register


@pytest.fixture
def cache(registered):
    return shutil.copytree(Path(registered.folder) / "stages", "cache")


def test_an_item_at_a_signed_url_is_registered_with_its_cloud_mask(easy):
    pixels, profile = read(easy[2])
    classes = np.full(pixels.shape, 4, np.uint8)
    classes[:, :150] = 9
    save("SCL.tif", classes, profile, nodata=None)
    shutil.copy(easy[2], "B04.tif")
    properties = {"platform": "sentinel-2a", "view:sun_azimuth": -30, "instruments": "not a list"}
    dump("scene.json", item("S2_x", "B04.tif?sig=secret", properties=properties, SCL="SCL.tif?sig=secret"))
    with serving() as url:
        behave(query="sig=secret")
        result = register(easy[1], f"{url}/scene.json?sig=secret", "out")
    points = json.loads(Path("out/tiepoints.geojson").read_text())["features"]
    assert min(point["properties"]["template_col"] for point in points) > 150
    assert result.inputs["template"].sensor == "sentinel2"

    written = valid_item("out")
    assert (written["id"], written["properties"]["datetime"]) == ("S2_x-registered", "2024-05-01T10:30:00Z")
    assert (written["properties"]["platform"], written["properties"]["view:sun_azimuth"]) == ("sentinel-2a", 330)
    assert [link["href"] for link in written["links"]] == [str(easy[1]), f"{url}/scene.json"]
    assert not [path for path in Path("out").glob("*.*") if b"secret" in path.read_bytes()]


def test_the_item_of_a_result_has_its_footprint_and_accuracy_and_is_an_input(easy, registered, cache):
    written = valid_item(registered.folder)
    assert written["properties"]["rae:sigma_m"] == registered.sigma_metres.mean
    assert written["properties"]["datetime"] is None
    assert {asset["href"][2:] for asset in written["assets"].values()} == {*registered.files, "result.json"} - {
        "item.json"
    }
    with rasterio.open(Path(registered.folder) / "registered.tif") as file:
        rows, cols = np.indices(file.shape)[:, ::3, ::3].reshape(2, -1)
        lonlat, valid = transform(file.crs, "EPSG:4326", *file.xy(rows, cols)), file.read_masks(1)[rows, cols] > 0
    assert 0.8 < valid.mean() < 0.95
    assert np.mean(shapely.contains_xy(shapely.geometry.shape(written["geometry"]), *lonlat) == valid) > 0.99

    register(*easy[1:], "elsewhere", cache=cache)
    assert Path("elsewhere/item.json").read_text() == (Path(registered.folder) / "item.json").read_text()
    assert rae("apply", "elsewhere", "elsewhere/item.json", "--out", "applied").out.endswith("registered.tif\n")


def test_a_collection_is_a_batch_in_which_each_item_has_its_own_fate(easy, registered, cache):
    pixels, profile = read(easy[2])
    save("noise.tif", 9 + noise(77, *pixels.shape), profile)
    plain = item("good", "") | {"assets": {"data": {"href": str(easy[2])}}}
    items = [plain, item("unrelated", "noise.tif"), item("gone", "gone.tif")]
    command = "batch", "items.json", "--reference", easy[1], "--out", "out", "--cache", cache
    dump("items.json", collection(*items))
    assert rae(*command).status == 2
    with Path("out/summary.csv").open(encoding="utf-8-sig") as file:
        fates = {row["name"]: row["status"] for row in csv.DictReader(file)}
    assert fates == {"good": "registered", "unrelated": "refused", "gone": "bad input"}
    assert answer("out/good") == answer(registered.folder)
    refusal = valid_item("out/unrelated")
    assert (refusal["properties"]["rae:status"], list(refusal["assets"])) == ("refused", ["report", "result"])

    before = stage_files(cache)
    dump("items.json", collection(plain | {"properties": {"datetime": "2020-01-01T02:00:00+02:00"}}))
    assert rae(*command).status == 0
    assert valid_item("out/good")["properties"]["datetime"] == "2020-01-01T00:00:00Z"
    assert stage_files(cache) == before
    assert "need a --reference" in rae("batch", "items.json", "--out", "out").err


def test_a_collection_is_a_stack_in_the_order_of_its_dates(easy, registered):
    dump("items.json", collection(item("late", easy[2]), item("early", easy[1], "2019-01-01T00:00:00Z")))
    assert rae("stack", "items.json", "--reference", "early", "--out", "out").status == 0
    assert [(scene.name, scene.date) for scene in read_stack("out").scenes] == [
        ("early", "2019-01-01"),
        ("late", "2024-05-01T10:30:00"),
    ]
    late = read_result("out/late")
    assert late.shift.pixels == pytest.approx(registered.shift.pixels, abs=0.1)
    assert late.corrections["geotransform"].file == "corrected.vrt"
    assert [link["rae:id"] for link in valid_item("out/late")["links"]] == ["early", "late"]


def test_an_item_that_is_not_ours_is_never_replaced(easy, cache):
    text = Path(dump("scene/item.json", item("a", easy[2]))).read_text()
    for template, message in (("scene/item.json", "this input would be replaced"), (easy[2], "was not written by rae")):
        said = rae("register", easy[1], template, "--out", "scene", "--cache", cache)
        assert (said.status, message in said.err) == (2, True)
    assert rae("register", *easy[1:], "--out", "scene", "--cache", cache, "--no-export").status == 0
    assert Path("scene/item.json").read_text() == text


def test_footprints_are_cut_at_180_degrees_and_closed_over_a_pole():
    geometry, bbox = geojson(np.array([(179, 1), (-178, 1), (-178, 0), (179, 0)], float))
    shape = shapely.geometry.shape(geometry)
    assert (shape.geom_type, shape.area, bbox) == ("MultiPolygon", 3, [179, 0, -178, 1])
    assert all(part.exterior.is_ccw for part in shape.geoms)
    geometry, bbox = geojson(np.array([(lon, -88) for lon in range(-170, 180, 20)], float))
    assert (shapely.geometry.shape(geometry).area, bbox) == (720, [-180, -90, 180, -88])
