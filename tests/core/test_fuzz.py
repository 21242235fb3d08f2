"""Whatever a file or a name holds, our parsers give a result or an `InputError`.

For a long run with new examples, set RAE_FUZZ to their number for each parser.
"""

import contextlib
import json
import os
import re
import shutil
from pathlib import Path

import deliveries
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from stac_items import collection, item

from rae_core.errors import InputError
from rae_core.geometry.grid import whole
from rae_core.raster.bands.dates import date_in_name, parse_date
from rae_core.raster.bands.time_axis import is_time, to_dates
from rae_core.raster.georeference.georeference import Georeference
from rae_core.raster.grids.control_points import point_pairs
from rae_core.raster.masks.polygons import read_polygons
from rae_core.raster.stores import names
from rae_core.raster.stores.names import MAX_NESTING
from rae_core.raster.stores.text import MAX_ROWS, read_table, read_toml
from rae_core.raster.vendors.finding import product_named
from rae_core.raster.vendors.mtl import read_metadata
from rae_core.redaction import redacted
from rae_core.stac.item import read_item
from rae_core.stac.listing import expand_items

_LONG = int(os.environ.get("RAE_FUZZ", 0))
fuzzed = settings(max_examples=_LONG or 25, derandomize=not _LONG, suppress_health_check=list(HealthCheck))
IMAGE = Georeference("geotransform", "EPSG:32633", (64, 64), (30, 0, 450_000, 0, -30, 5_400_000))
ODD = [
    "",
    "0",
    "-1",
    "nan",
    "inf",
    "1e999",
    "1e308",
    "9" * 5000,
    "²",
    "٣",
    "\0",
    "..",
    "/",
    "\\",
    "%",
    "'",
    '"',
    "[",
    "\n",
]
words = st.sampled_from(ODD) | st.text(max_size=8)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | words | st.just("\ud800"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=2),
    max_leaves=4,
)


@st.composite
def mutated(draw, text):
    """With a few words replaced, dropped or swapped."""
    tokens = re.findall(r"[\w.+-]+|\W", text)
    places = st.sampled_from([place for place, token in enumerate(tokens) if token[-1].isalnum()]) | st.integers(
        0, len(tokens) - 1
    )
    for place in draw(st.lists(places, min_size=1, max_size=4)):
        tokens[place] = draw(words | st.sampled_from(tokens))
    return "".join(tokens)


@st.composite
def mutated_json(draw, document):
    """With a few values replaced or dropped, at any depth."""
    document = json.loads(json.dumps(document))
    for _ in range(draw(st.integers(1, 3))):
        containers, slots = [document], []
        for each in containers:
            keys = list(each) if isinstance(each, dict) else range(len(each))
            slots += [(each, key) for key in keys]
            containers += [each[key] for key in keys if isinstance(each[key], dict | list)]
        parent, key = slots[draw(st.integers(0, len(slots) - 1))]
        if draw(st.integers(0, 4)):
            parent[key] = draw(json_values)
        elif len(slots) > 1:
            del parent[key]
    return json.dumps(document)


def written(name, text):
    Path(name).write_text(text, "utf-8")
    return str(Path(name).absolute())


@pytest.mark.parametrize(
    "build",
    [getattr(deliveries, name) for name in ("sentinel1", "sentinel2", "landsat", "maxar", "pleiades", "rcm", "snap")],
    ids=lambda build: build.__name__,
)
def test_the_metadata_of_products(build):
    folder = build().absolute()
    files = sorted(path for path in folder.rglob("*") if re.search(r"\.(xml|safe|txt|imd|til|dim)$", path.name.lower()))
    texts = {path: path.read_text() for path in files}

    @fuzzed
    @given(st.sampled_from(files).flatmap(lambda path: st.tuples(st.just(path), mutated(texts[path]))))
    def check(change):
        path, text = change
        written(path, text)
        with contextlib.suppress(InputError):
            if product := product_named(str(folder)):
                assert all(abs(band.scale) < float("inf") for image in product.images for band in image.bands)
        written(path, texts[path])

    check()


def test_archives():
    archives = [Path(shutil.make_archive("a", kind, deliveries.rcm())) for kind in ("zip", "tar", "gztar")]
    contents = {path: path.read_bytes() for path in archives}

    @fuzzed
    @given(st.sampled_from(archives), st.floats(0, 1), st.binary(max_size=4), st.booleans())
    @example(archives[2], 0.625, b"\0", False)
    def check(path, share, junk, cut):
        at = int(share * len(contents[path]))
        path.write_bytes(contents[path][:at] + junk + (b"" if cut else contents[path][at + len(junk) :]))
        with contextlib.suppress(InputError):
            product_named(str(path))

    check()


CORNERS = {"UL": (14, 48), "UR": (15, 48), "LR": (15, 47), "LL": (14, 47)}
MTL = 'SENSOR_ID = "HYPERION"\nSENSOR_LOOK_ANGLE = -5.3\nBAND1_FILE_NAME = "B001.TIF"\n' + "".join(
    f"IMAGE_{name}_CORNER_LON = {lon}\nIMAGE_{name}_CORNER_LAT = {lat}\n" for name, (lon, lat) in CORNERS.items()
)


@fuzzed
@given(mutated(MTL))
def test_mtl(text):
    with contextlib.suppress(InputError):
        metadata = read_metadata(Path(written("scene_MTL.txt", text)))
        metadata.corners((100, 50))
        assert metadata.view is None or 0 <= metadata.view.zenith <= 90


DATES = ["2024-02-29T23:59:59.5+01:00", "LT5 224 063 1988 227", "MOD09GA.A2008296.h14", "a_2020_07_01_12:30.tif"]


@fuzzed
@given(st.sampled_from(DATES).flatmap(mutated) | st.text("0123456789-_:.TAZ+ "))
def test_dates(text):
    for date in (parse_date(text), date_in_name(text)):
        assert date is None or date.tzinfo is None


@fuzzed
@given(
    mutated("days since 1970-01-01 00:00:00 +01:00"),
    st.lists(st.floats() | st.integers(), max_size=3),
    st.sampled_from(["noleap", "360_day", "julian", "none", None]),
)
def test_time_axes(units, values, calendar):
    with contextlib.suppress(InputError):
        assert not is_time(units) or len(to_dates(values, units, calendar, "cube.nc")) == len(values)


NAMES = [
    'NETCDF:"/vsizip/{s3://bucket/a.zip}/b.nc":red',
    "zip+https://user:secret@[::1]:80/a.zip?sig=1!b.tif",
    "SENTINEL2_L2A:/vsicurl/http://127.0.0.1/MTD.xml:10m:EPSG_32633",
    "vrt://file:///~/a.tif?bands=1",
]


@fuzzed
@given(st.sampled_from(NAMES).flatmap(mutated))
@example("a\0.tif")
def test_names(name):
    for parse in (
        names.absolute,
        names.gdal_name,
        names.label,
        names.stem,
        names.subdataset_stem,
        names.real,
        redacted,
    ):
        with contextlib.suppress(InputError):
            parse(name)
    with contextlib.suppress(InputError):
        assert name.endswith(names.split(name).after)


@fuzzed
@given(mutated('# points\ntmpl_col;tmpl_row;ref_col;"ref_row"\n1,5;2;3;4\n50;2;53;4\n1;60;3;62\n'))
def test_tables(text):
    with contextlib.suppress(InputError):
        read_table(Path(written("table.csv", text)), {"tmpl_col"})
        assert point_pairs(str(Path("table.csv").absolute())).shape[1] == 4


@fuzzed
@given(mutated('order = 2\nmax_shift = "300m"\ndem = ["a.tif"]\n[table]\nwhen = 2024-02-01\n'))
def test_settings(text):
    with contextlib.suppress(InputError):
        read_toml(Path(written("settings.toml", text)))


ITEM = item(
    "a",
    "a.tif",
    properties={
        "platform": "sentinel-2a",
        "s2:processing_baseline": "04.00",
        "view:incidence_angle": 9,
        "view:azimuth": 9,
    },
    nir={"href": "b.tif", "roles": ["data"], "gsd": 10, "bands": [{"name": "B08", "raster:scale": 2, "nodata": 0}]},
    mask={"href": "m.tif", "classification:classes": [{"name": "cloud", "value": 1}]},
)
PAGES = collection(ITEM) | {"numberMatched": 1, "links": [{"rel": "next", "href": "items.json", "headers": {}}]}


@fuzzed
@given(mutated_json(ITEM) | mutated_json(PAGES), st.sampled_from([None, "nir"]))
@example(json.dumps(collection(ITEM | {"id": "long" * 100})), None)
def test_stac(text, asset):
    if re.search(r"[a-z\d]:/|/vsi", text, re.IGNORECASE):
        return  # no link may lead off this machine
    with contextlib.suppress(InputError):
        for _, name in expand_items(written("items.json", text)):
            if (image := read_item(name, asset, "--asset")) and image.mask:
                image.mask.codes()


RING = [[14.32, 48.74], [14.33, 48.74], [14.33, 48.75], [14.32, 48.74]]
FEATURE = {"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": [[RING]]}}
GEOJSON = {"type": "FeatureCollection", "crs": {"properties": {"name": "EPSG:4326"}}, "features": [FEATURE]}
GML = (
    '<eop:Mask><gml:Polygon srsName="urn:ogc:def:crs:EPSG::32633"><gml:posList srsDimension="2">'
    "450000 5400000 450900 5400000 450900 5399000 450000 5400000</gml:posList></gml:Polygon></eop:Mask>"
)


@fuzzed
@given(st.tuples(st.just("mask.geojson"), mutated_json(GEOJSON)) | st.tuples(st.just("mask.gml"), mutated(GML)))
@example(("mask.gml", GML.replace("450900", "inf")))
def test_polygons(file):
    with contextlib.suppress(InputError):
        for polygons in read_polygons(written(*file), IMAGE):
            assert polygons.cover(IMAGE, whole(IMAGE.shape)).shape == IMAGE.shape


@pytest.mark.parametrize("depth", [MAX_NESTING + 1, 100_000])
def test_nesting_has_a_limit(depth):
    deep = "[" * depth + "]" * depth
    for parse in (
        lambda: read_toml(Path(written("deep.toml", f"order = {deep}"))),
        lambda: read_polygons(written("deep.geojson", f'{{"type": "Polygon", "coordinates": {deep}}}'), IMAGE),
        lambda: expand_items(written("deep.json", f'{{"stac_version": {deep}}}')),
        lambda: names.absolute("/vsigzip/" * depth + "deep.gz"),
    ):
        with pytest.raises(InputError, match=f"limit of {MAX_NESTING} levels"):
            parse()


def test_rows_have_a_limit():
    with pytest.raises(InputError, match=rf"long\.csv.*limit of {MAX_ROWS:,} rows"):
        read_table(Path(written("long.csv", "x\n" + "1\n" * (MAX_ROWS + 1))), {"x"})
