import json
import socket
from pathlib import Path

import numpy as np
import pytest
from loopback import behave, serving
from stac_items import collection, dump, item
from support import GRID, noise, save

from rae_core.errors import InputError
from rae_core.raster.bands.quality import Codes
from rae_core.stac import documents
from rae_core.stac.assets import without_twins
from rae_core.stac.item import read_item
from rae_tasks import Register, list_items


@pytest.fixture(autouse=True)
def _only_loopback(monkeypatch):
    look_up = socket.getaddrinfo

    def guarded(host, *rest, **more):
        if host != "127.0.0.1":
            pytest.fail(f"{host} would be contacted")
        return look_up(host, *rest, **more)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


def image(name, asset=None):
    return read_item(str(Path(name).absolute()) if "://" not in name else name, asset, "--asset")


def planned(template, **options):
    reference = save("reference.tif", noise(0, 96, 96), GRID)
    return Register(reference=reference, template=template, out="out", **options).plan().job


REAL = {  # the start of a file's name: image, its near infrared, mask, kind, sun, date, sensor
    "LC08_L2SP": ("red", "nir08", "qa_pixel", "optical", 158.5, "2020-01-14T17:05", "landsat8"),
    "LC08_L2SR": ("SR_B4.TIF", "SR_B5.TIF", "QA_PIXEL.TIF", "optical", 93.5, "2020-01-01T00:00", "landsat8"),
    "LE07": ("red", "nir08", "qa_pixel", "optical", 130.5, "2021-03-29T17:57", "landsat"),
    "S1A_2020": ("gamma0_vv", None, None, "sar", None, "2020-01-03T23:36", "sentinel1"),
    "S1A_EW": ("hh", None, None, "sar", None, "2022-11-30T01:44", "sentinel1"),
    "S1A_IW": ("vv", None, None, "sar", None, "2021-08-09T17:40", "sentinel1"),
    "S1B": ("gamma0_vv", None, None, "sar", None, "2016-11-21T01:09", "sentinel1"),
    "S2B*531.": ("B04", "B08", "SCL", "optical", 170.1, "2019-06-29T21:25", "sentinel2"),
    "S2B*ext": ("B04", "B08", "SCL", "optical", 170.1, "2019-06-29T21:25", "sentinel2"),
}


@pytest.mark.parametrize("start", REAL)
def test_real_items_of_several_catalogues(data, start):
    (path,) = (data / "formats/stac_items").glob(f"{start}*")
    document = json.loads(path.read_text()) | {"links": []}
    for number, asset in enumerate(document["assets"].values()):
        asset["href"] = f"./{number}{Path(asset['href'].partition('?')[0]).suffix}"
    key, infrared, mask, kind, sun, date, sensor = REAL[start]
    files = {name: Path(document["assets"][name]["href"]).absolute() for name in filter(None, (key, mask))}
    for file in files.values():
        save(file, np.full((96, 96), 4, np.uint16), GRID)

    found = planned(dump("item.json", document)).template
    assert (found.source.names, found.source.kind, found.sensor) == ((str(files[key]),), kind, sensor)
    assert found.light == (sun and pytest.approx(sun, abs=0.1))
    assert found.origin.date.startswith(date)
    assert (found.mask and found.mask.files) == (mask and [str(files[mask])])
    assert image("item.json", "nir" if infrared else key[-2:].upper()).asset.key == (infrared or key)


def test_a_name_picks_a_band_of_an_asset_and_classes_give_the_mask():
    bands = [{"eo:common_name": name, "nodata": 7} for name in ("red", "green", "nir")]
    classes = [{"value": n, "name": name} for n, name in enumerate(["no-cloud", "cloud", "water", "cloud_shadow"])]
    flags = [{"offset": 2, "length": 1, "name": "cloud"}, {"offset": 4, "length": 2, "name": "cloud_confidence"}]
    for codes, expected in (("classes", classes), Codes(values=(1, 3))), (("bitfields", flags), Codes(bits=(2,))):
        mask = {"href": "m.tif", f"classification:{codes[0]}": codes[1]}
        dump("a.json", item("a", "", B04={"href": "all.tif", "bands": bands}, mask=mask, thumbnail="t.png"))
        assert image("a.json").mask.codes() == expected
    assert [(each.band, each.nodata) for each in (image("a.json"), image("a.json", "NIR"))] == [(None, 7), (3, 7)]
    with pytest.raises(InputError, match=r"a.json: it has no asset or band swir. Choose one of B04 \(red green nir\)"):
        image("a.json", "swir")


def test_the_view_removes_relief_only_where_the_product_still_has_it():
    save("dem.tif", 100 * noise(1, 96, 96), GRID)
    view = {"view:incidence_angle": 45, "view:azimuth": 90, "view:sun_azimuth": 10}
    leans = {}
    for product in ("RTC", "GEC"):
        name = dump(f"{product}.json", item("a", "reference.tif", properties=view | {"sar:product_type": product}))
        template = planned(name, dem="dem.tif").template
        assert template.light == 270  # it looks east, so it lights the ground from the west
        leans[product] = template.frame.lean
    assert leans["RTC"] is None
    assert leans["GEC"] == pytest.approx((-1 / 30, 0), abs=1e-3)  # towards the radar


def test_options_win_over_the_item_and_its_mask_can_be_dropped():
    name = dump("a.json", item("a", "reference.tif", properties={"view:sun_azimuth": 150}, SCL="absent.tif"))
    with pytest.raises(InputError, match=r"its mask SCL is unusable.*absent.tif.*--template-quality-band none"):
        planned(name)
    template = planned(name, template_quality_band="none", template_kind="dem", template_sun_azimuth=20).template
    assert (template.mask, template.source.kind, template.light) == (None, "dem", 20)

    name = dump("b.json", item("b", "reference.tif", udm={"href": "reference.tif", "roles": ["cloud"]}))
    assert "its cloud mask udm is not used" in planned(name).warnings[0]
    assert planned(name, template_quality_values=1).template.mask.layers[0].codes == Codes(values=(1,))


def test_an_api_is_read_through_its_pages_and_again_when_it_has_grown():
    first, second = (item(name, f"../{name}.tif") for name in ("a/1", "b"))
    dump("api/items", collection(first, next="page2.json"))
    dump("api/page2.json", collection(second, next="items"))
    with serving() as url:
        behave(fail=503, times=1)
        names = list_items(f"{url}/api/items")
        assert list(names) == ["a/1", "b"]
        assert [image(name).asset.href for name in names.values()] == [f"{url}/a/1.tif", f"{url}/b.tif"]
        dump("api/page2.json", collection(second, item("c", "c.tif")))
        assert image(f"{url}/api/items#c").origin.id == "c"
        dump("api/page2.json", collection(second, next="http://127.0.0.1:1/more.json"))
        with pytest.raises(InputError, match="leads to another server"):
            list_items(f"{url}/api/items")
        with pytest.raises(InputError, match="HTTP 404"):
            image(f"{url}/absent.json")


def test_a_static_catalogue_lists_its_items_and_a_broken_one_fails_alone():
    def catalogue(rel, *hrefs):
        return {"type": "Catalog", "stac_version": "1.1.0", "links": [{"rel": rel, "href": href} for href in hrefs]}

    dump("catalog.json", catalogue("child", "./2024/collection.json"))
    dump("2024/collection.json", catalogue("item", "./a%20b/item.json", "./gone.json"))
    dump("2024/a b/item.json", item("first", "./red.tif"))
    names = list_items("catalog.json")
    assert list(names) == ["first", "gone"]
    assert image(names["first"]).asset.href == str(Path("2024/a b/red.tif").absolute())
    with pytest.raises(InputError, match=r"gone\.json: no such file"):
        image(names["gone"])


@pytest.mark.parametrize(
    ("text", "part", "message"),
    [
        ('{"type": "Feature", ', "", "not valid JSON"),
        (item("a", "a.tif") | {"properties": {}}, "", "not a valid STAC Item.*datetime"),
        (item("a", "a.tif") | {"assets": {"red": {}}}, "", "not a valid STAC Item.*lacks 'href'"),
        (item("a", "a.tif") | {"assets": {"doc": {"href": "a.xml"}}}, "", "none of its assets is a raster"),
        (collection(), "", "holds no Items"),
        (collection(item("a", "a.tif"), item("a", "b.tif")), "", "two different Items have the id a"),
        (collection(item("a", "a.tif"), item("b", "b.tif")), "#c", "no Item c. Choose one of its 2: a, b"),
    ],
)
def test_bad_documents_are_named(text, part, message):
    Path("bad.json").write_text(text if isinstance(text, str) else json.dumps(text))
    with pytest.raises(InputError, match=rf"bad\.json: .*{message}"):
        planned(f"bad.json{part}")


@pytest.mark.parametrize(
    ("links", "requests"),
    [
        ([{"headers": {"After": "a"}}], [({"After": "a"}, None)]),
        ([{"method": "POST", "body": {"token": "a"}}], [({}, {"token": "a"})]),
        (
            [
                {"method": "POST", "body": {"limit": 1, "token": "a"}},
                {"method": "POST", "body": {"token": "b"}, "merge": True},
            ],
            [({}, {"limit": 1, "token": "a"}), ({}, {"limit": 1, "token": "b"})],
        ),
    ],
)
def test_a_next_link_may_carry_its_cursor_in_headers_or_a_body(monkeypatch, links, requests):
    url, asked = "http://127.0.0.1:9/search", []

    def fetch(name, start, headers, body):
        following = [{"rel": "next", "href": url} | link for link in links[len(asked) :][:1]]
        asked.append((headers, body and json.loads(body)))
        return json.dumps(collection(item(f"scene{len(asked)}", "a.tif")) | {"links": following}).encode()

    monkeypatch.setattr(documents, "fetch", fetch)
    assert len(list_items(url)) == len(links) + 1
    assert asked[1:] == requests


def test_no_page_is_lost_in_silence(caplog):
    dump("items.json", collection(item("a", "a.tif"), next="page2.json") | {"numberMatched": 5})
    Path("page2.json").write_text("<html>Down for maintenance</html>")
    with pytest.raises(InputError, match=r"page2\.json: this further page"):
        list_items("items.json")
    dump("page2.json", collection(item("b", "b.tif")))
    assert list(list_items("items.json")) == ["a", "b"]
    assert "matched 5 Items, but its pages hold only 2" in caplog.text


def test_stac_1_1_may_describe_a_band_on_its_asset_and_offer_it_in_two_formats():
    about = {"eo:common_name": "nir", "raster:scale": 2, "nodata": 7, "unit": "K"}
    assets = {"nir-jp2": {"href": "B08.jp2"} | about, "nir-cog": {"href": "cogs/B08.tif"} | about}
    found = image(dump("scene.json", item("scene", "B04.tif", **assets)), "nir")
    assert (found.asset.key, found.nodata, found.meanings[0].scale, found.meanings[0].unit) == ("nir-cog", 7, 2, "K")
    assert [asset.key for asset in without_twins(found.assets)] == ["B04", "nir-cog"]


@pytest.mark.parametrize(
    ("properties", "offset"),
    [
        ({"s2:processing_baseline": "03.01"}, 0),
        ({"s2:processing_baseline": "04.00"}, -0.1),
        ({"s2:processing_baseline": "05.00", "earthsearch:boa_offset_applied": True}, 0),
    ],
)
def test_a_sentinel2_baseline_states_the_offset(properties, offset):
    (meaning,) = image(dump("scene.json", item("scene", "B04.tif", properties=properties))).meanings
    assert (meaning.scale, meaning.offset) == (1e-4, offset)
