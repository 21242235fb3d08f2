"""Which pixels each kind of mask leaves out, against the truth at every pixel's centre."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from loopback import behave, serving
from rasterio import Affine
from rasterio.enums import ColorInterp
from support import GRID, noise, save

from rae_core.errors import InputError
from rae_core.geometry.grid import mesh, whole
from rae_core.raster.masks.exclusion import open_mask
from rae_core.raster.read.pixels import Band
from rae_core.raster.read.source import read_header
from rae_tasks import Register
from rae_tasks.planning.inputs import read_input
from rae_tasks.planning.masking import plan_mask
from rae_tasks.planning.options import canonical, resolve

SIZE = (96, 128)
CENTRES = mesh(np.arange(SIZE[1]), np.arange(SIZE[0])) + 0.5
WORLD = shapely.box(-180, -90, 180, 90)


def image(**changes):
    return save("image.tif", noise(0, *SIZE), GRID, **changes)


def left_out(path="image.tif", **options):
    given = {f"template_{name}": canonical(f"template_{name}", value) for name, value in options.items()}
    image = read_input([str(path)], "template", resolve(given).template, {}, needs_date=False)
    mask = plan_mask(image, image.source, [])
    with open_mask(mask) as cover:
        return cover(whole(SIZE))


def ground(crs):
    return read_header(["image.tif"]).source.georeference.to_ground(CENTRES, crs)


def written(name, shape, crs="EPSG:4326"):
    if name.endswith(".geojson"):
        Path(name).write_text(shapely.to_geojson(shape))
    else:
        pyogrio.raw.write(name, np.array([shape.wkb], object), [], [], geometry_type=shape.geom_type, crs=crs)
    return name


@pytest.mark.parametrize(
    ("place", "shape"),
    [
        ({}, WORLD - shapely.box(14.33, 48.735, 14.36, 48.745)),
        ({}, shapely.Polygon([(-165.66, 8.74), (179, 85.33), (179, -80)])),
        (
            {"crs": "EPSG:32660", "transform": Affine(300, 0, 815_000, 0, -300, 15_000)},
            shapely.MultiPolygon([shapely.box(179.9, -50, 180, 0.05), shapely.box(-180, -50, -179.95, 0.05)]),
        ),
        ({"crs": "EPSG:4326", "transform": Affine(0.01, 0, 200, 0, -0.01, 10)}, shapely.box(-159.5, 0, 0, 9.5)),
        ({"crs": "EPSG:3031", "transform": Affine(3e3, 0, -2e5, 0, -3e3, 1.5e5)}, shapely.box(-180, -90, 90, -89)),
    ],
)
def test_polygons_have_straight_edges_in_lon_lat_whatever_their_size(place, shape):
    image(**place)
    lon, lat = np.moveaxis(ground("EPSG:4326"), -1, 0)
    truth = shapely.contains_xy(shape, (lon + 180) % 360 - 180, lat)
    assert 0.05 < truth.mean() < 0.95
    assert np.sum(left_out(mask=written("mask.geojson", shape)) != truth) <= 3


@pytest.mark.parametrize("name", ["mask.shp", "mask.gpkg", "mask.fgb", "mask.zip"])
def test_vector_files_in_any_crs_leave_out_or_keep(name):
    image()
    x, y = np.moveaxis(ground("EPSG:3857"), -1, 0)
    middle = shapely.Point(x.mean(), y.mean())
    ring = middle.buffer(1500) - middle.buffer(700)
    Path("unpacked").mkdir()
    written("unpacked/mask.shp" if name == "mask.zip" else name, ring, "EPSG:3857")
    shutil.make_archive("mask", "zip", "unpacked")
    truth = shapely.contains_xy(ring, x, y)
    assert np.sum(left_out(mask=name) != truth) <= 3
    assert np.sum(left_out(keep=name) == truth) <= 3


def test_polygons_may_come_from_a_signed_url():
    image()
    expected = left_out(mask=written("mask.geojson", shapely.box(14.33, 48.735, 14.36, 48.745)))
    with serving() as url:
        behave(query="sig=DUMMY", head=403)
        np.testing.assert_array_equal(left_out(mask=f"{url}/mask.geojson?sig=DUMMY"), expected)
        with pytest.raises(InputError, match="denies access"):
            left_out(mask=f"{url}/mask.geojson?sig=OLD")
    assert expected.any()


def test_a_shapefiles_crs_is_part_of_the_request(easy):
    def digest():
        return Register(reference=easy[1], template=easy[2], out="out", template_mask="mask.shp").plan().digest

    written("mask.shp", shapely.box(451e3, 5397e3, 452e3, 5399e3), "EPSG:32633")
    before = digest()
    Path("mask.prj").write_text(rasterio.CRS.from_epsg(32632).to_wkt())
    assert digest() != before


def test_a_raster_of_ground_to_keep_leaves_out_all_beyond_it_and_adds_to_a_mask():
    image()
    save("keep.tif", np.ones((20, 30), "uint8"), GRID, transform=Affine(60, 0, 450_000, 0, -60, 5_400_000))
    save("mask.gpkg", (CENTRES[..., 0] < 10).astype("uint8"), GRID, driver="GPKG", tiled=None)
    kept = (CENTRES < (60, 40)).all(axis=-1) & (CENTRES[..., 0] > 10)
    np.testing.assert_array_equal(left_out(keep="keep.tif", mask="mask.gpkg"), ~kept)


def test_a_quality_band_leaves_out_its_values_or_bits():
    codes = np.random.default_rng(0).integers(0, 12, SIZE).astype("uint32")
    flags = codes << 1 | 1 << 30
    with rasterio.open(save("image.tif", np.array([codes + 99, codes, flags]), GRID), "r+") as file:
        file.descriptions = "B4", "SCL", "flags"
    np.testing.assert_array_equal(left_out(quality_band="scl"), np.isin(codes, (0, 1, 3, 8, 9, 10)))
    np.testing.assert_array_equal(left_out(quality_band=2, quality_values="0"), codes == 0)
    np.testing.assert_array_equal(left_out(quality_band="flags", quality_bits="1,3"), codes & 5 > 0)
    for options, remedy in (
        ({"quality_band": "flags"}, "--template-quality-bits"),
        ({"quality_band": "cloud"}, "B4, SCL, flags with --template-quality-band"),
        ({"quality_bits": 1}, "Add --template-quality"),
    ):
        with pytest.raises(InputError, match=remedy):
            left_out(**options)


def test_landsats_quality_file_is_known_by_its_name_or_through_the_mtl():
    cloudy = CENTRES[..., 1] > 50
    save("LC08_SCENE_B1.TIF", noise(0, *SIZE), GRID)
    save("LC08_SCENE_QA_PIXEL.TIF", np.where(cloudy, 22280, 21824).astype("uint16"), GRID, nodata=1)
    Path("LC08_SCENE_MTL.txt").write_text(
        "SENSOR_ID = OLI\nFILE_NAME_BAND_1 = LC08_SCENE_B1.TIF\nFILE_NAME_QUALITY_L1_PIXEL = LC08_SCENE_QA_PIXEL.TIF\n"
    )
    np.testing.assert_array_equal(left_out("LC08_SCENE_B1.TIF", quality="LC08_SCENE_QA_PIXEL.TIF"), cloudy)
    np.testing.assert_array_equal(left_out("LC08_SCENE_MTL.txt", quality_band="QA_PIXEL"), cloudy)


@pytest.mark.parametrize(
    ("dtype", "count", "nodata"), [("uint8", 4, None), ("uint8", 4, 7), ("float32", 2, None), ("int16", 6, None)]
)
def test_any_alpha_band_counts(dtype, count, nodata):
    clear = CENTRES[..., 0] < 40
    bands = np.full((count, *SIZE), 9, dtype)
    bands[-1] = np.where(clear, 0, 1 if dtype == "float32" else 255)
    with rasterio.open(save("image.tif", bands, GRID, nodata=nodata), "r+") as file:
        file.colorinterp = [*file.colorinterp[:-1], ColorInterp.alpha]
    with rasterio.open("image.tif") as file:
        np.testing.assert_array_equal(np.isnan(Band(file, 1, "").read(whole(SIZE))), clear)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: written("mask.shp", shapely.LineString([(0, 0), (1, 1)])), "no polygons"),
        (lambda: written("mask.geojson", shapely.box(45e4, 53e5, 46e4, 54e5)), "not lon/lat"),
        (lambda: Path("mask.shp").write_text("?") and "mask.shp", "cannot be read"),
        (lambda: Path("mask.json").write_text(json.dumps([1])) and "mask.json", "not GeoJSON"),
        (lambda: "mask.gpkg", "no such file"),
    ],
)
def test_a_bad_mask_is_explained(make, cause):
    image()
    with pytest.raises(InputError, match=f"mask.*{cause}"):
        left_out(mask=make())
