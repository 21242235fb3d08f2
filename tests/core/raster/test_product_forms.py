"""Less usual forms of the listed products."""

import shutil
from pathlib import Path

import deliveries
import numpy as np
import pytest
import rasterio
from deliveries import counts, fields, raster, xml

from rae_core.errors import InputError
from rae_core.raster.read.source import read_header
from rae_core.raster.vendors.finding import product_named, products_in


def header(path, **options):
    return read_header([str(path)], **options)


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_sentinel2_as_geotiffs_keeps_its_scale_and_its_clouds():
    folder = deliveries.sentinel2()
    for file in list(folder.rglob("*.jp2")):
        rasterio.shutil.copy(file, file.with_suffix(".tif"), driver="GTiff")
        file.unlink()
    for form in (folder, next(folder.rglob("*B04_10m.tif"))):
        found = header(form)
        (red,) = found.source.meanings
        assert (red.name, red.scale, red.offset, found.clouds[0].file.is_file()) == ("B04", 1e-4, -0.1, True)


def test_sentinel2_of_2016_has_long_names_and_several_granules():
    folder, granules = Path("S2A_OPER_PRD_MSIL1C_PDMC_20160105T010101_R122_V20160102T100000_20160102T100000.SAFE"), []
    for tile, left in (("T33UVP", 450_000), ("T33UWP", 450_600)):
        stem = f"S2A_OPER_MSI_L1C_TL_SGS__20160102T150000_A002762_{tile}"
        home, names = folder / "GRANULE" / f"{stem}_N02.01", [f"{stem}_{band}" for band in ("B02", "B03", "B04", "B08")]
        for name in names:
            raster(home / "IMG_DATA" / f"{name}.jp2", counts(4), 10, left, **deliveries.JP2)
        place = xml("Geoposition", fields(ULX=left, ULY=5400000, XDIM=10, YDIM=-10), resolution=10)
        size = xml("Size", fields(NROWS=64, NCOLS=64), resolution=10)
        geocoding = xml(
            "n1:Geometric_Info", xml("Tile_Geocoding", fields(HORIZONTAL_CS_CODE="EPSG:32633"), size, place)
        )
        deliveries.write(home / f"{stem.replace('MSI', 'MTD')}.xml", xml("n1:Level-1C_Tile_ID", geocoding))
        listed = (xml("IMAGE_ID", name) for name in names)
        granules.append(xml("Granule_List", xml("Granules", *listed, granuleIdentifier=home.name)))
    bands = xml("Query_Options", xml("Band_List", *(xml("BAND_NAME", name) for name in ("B2", "B3", "B4", "B8"))))
    about = fields(PRODUCT_START_TIME="2016-01-02T10:00:00Z") + bands + xml("Product_Organisation", *granules)
    general = xml("n1:General_Info", xml("Product_Info", about))
    main = folder / f"{folder.stem.replace('PRD_MSI', 'MTD_SAF')}.xml"
    deliveries.write(main, xml("n1:Level-1C_User_Product", general, **{"xmlns:n1": "User_Product_Level-1C.xsd"}))

    source = header(folder).source
    assert (source.product, source.acquisition.date[:10], source.shape) == ("Sentinel-2 L1C", "2016-01-02", (64, 124))
    assert {each.scale for each in source.meanings} == {1e-4}
    assert [each.about for each in source.assumptions if each.doubtful] == ["mask"]
    one = header(next(folder.rglob("*T33UWP_B04.jp2")))
    assert one.clouds[-1].file.name == "S2A_OPER_MSK_CLOUDS_SGS__20160102T150000_A002762_T33UWP_B00_MSIL1C.gml"
    assert not [each for each in one.source.assumptions if each.doubtful]


def test_sentinel1_with_the_short_names_of_a_cloud_archive():
    folder = deliveries.sentinel1()
    for file in [*folder.glob("measurement/*"), *folder.glob("annotation/*.xml")]:
        file.rename(file.with_stem(f"iw-{file.name.split('-')[3]}"))
    for form in (folder, folder / "measurement" / "iw-vv.tiff"):
        source = header(form).source
        assert (source.kind, source.band_names([1]), source.acquisition.view.zenith) == ("sar", ("VV",), 39)


def test_each_swath_of_sentinel1_has_its_own_incidence():
    folder = deliveries.sentinel1()
    for old, new in (("iw-grd-vh", "iw1-slc-vv"), ("iw-grd-vv", "iw3-slc-vv")):
        replace_in(folder / "manifest.safe", old, new)
        for file in list(folder.rglob(f"*{old}*")):
            file.rename(file.with_name(file.name.replace(old, new)))
    replace_in(next(folder.glob("annotation/*iw3*")), ">39<", ">43.7<")
    views = [header(file).source.acquisition.view.zenith for file in sorted(folder.glob("measurement/*"))]
    assert views == [39, 43.7]


@pytest.mark.parametrize(("number", "red"), [(2, 5), (5, 2)])
def test_the_red_band_of_landsats_scanner_depends_on_the_satellite(number, red):
    scene, bands = f"LM0{number}_L1TP_206026_19820712_20200902_02_T2", range(red - 1, red + 3)
    entries = [f'SPACECRAFT_ID = "LANDSAT_{number}"', 'SENSOR_ID = "MSS"']
    entries += [f'FILE_NAME_BAND_{band} = "{raster(Path(f"{scene}_B{band}.TIF"), counts(4)).name}"' for band in bands]
    Path(f"{scene}_MTL.txt").write_text("\n".join(["GROUP = A", *entries, "END_GROUP = A"]))
    assert header(f"{scene}_MTL.txt").source.band_names([1]) == (f"B{red}",)


def test_planetscope_with_three_bands_is_radiance_and_bands_that_do_not_fit_are_said():
    three = raster(
        Path("a/20170217_080024_0e0e_3B_Analytic.tif"), counts(4, bands=4), 3, photometric="rgb", alpha="yes"
    )
    assert [(each.name, each.scale) for each in header(three).source.meanings[::3]] == [("red", 0.01), ("alpha", 1)]
    five = header(raster(Path("b/20170217_080024_0e0e_3B_AnalyticMS.tif"), counts(4, bands=5), 3)).source
    assert [each.about for each in five.assumptions if each.doubtful] == ["values"]


def test_the_two_views_of_a_stereo_pair_are_two_products():
    folder = deliveries.maxar().absolute()
    for file in list(folder.rglob("16AUG*")):
        twin = Path(shutil.copy(file, file.with_name(file.name.replace("104614", "104702"))))
        if twin.suffix != ".TIF":
            twin.write_text(twin.read_text().replace("104614", "104702").replace("10:46:08", "10:46:56"))
    with pytest.raises(InputError, match="several products"):
        product_named(str(folder))
    assert sorted(name[7:18] for name, _ in products_in(str(folder))) == ["104614-P2AS", "104702-P2AS"]


def test_snap_in_radar_geometry_is_placed_by_its_tie_point_grids():
    folder, entries = deliveries.snap(), []
    rows, cols = 0.5 + 16 * np.indices((5, 5))
    for index, (name, values) in enumerate({"LAT": 48 + rows / 1e3, "LON": 14 - cols / 1e3}.items()):
        raster(folder / f"scene.data/tie_point_grids/{name}.img", values, driver="ENVI")
        link = xml("TIE_POINT_GRID_FILE_PATH", href=f"scene.data/tie_point_grids/{name}.hdr")
        about = fields(TIE_POINT_GRID_NAME=name, OFFSET_X=0.5, OFFSET_Y=0.5, STEP_X=16, STEP_Y=16)
        for tag, content in (("Tie_Point_Grid_File", link), ("Tie_Point_Grid_Info", about)):
            entries.append(xml(tag, content, fields(TIE_POINT_GRID_INDEX=index)))
        entries.append(xml("Geoposition_Points", xml(f"TIE_POINT_GRID_NAME_{name}", name)))
    replace_in(folder / "scene.dim", "</Dimap_Document>", "".join(entries) + "</Dimap_Document>")
    source = header(folder / "scene.dim").source
    assert source.georeference.to_ground(np.array([10.0, 40.0]), "EPSG:4326") == pytest.approx((13.99, 48.04), abs=1e-5)
    assert any(name.endswith("LAT.img") for name in source.files)
