"""Vendors' products, in the forms in which they are downloaded."""

import json
import shutil
import tarfile
from pathlib import Path

import deliveries
import numpy as np
import pytest
import rasterio
from rasterio.rpc import RPC

from rae_core.errors import InputError
from rae_core.geometry.grid import whole
from rae_core.raster.georeference.crs import metres_between
from rae_core.raster.georeference.rpc import Rpc
from rae_core.raster.masks.exclusion import open_mask
from rae_core.raster.read.source import read_header
from rae_core.raster.vendors.finding import entry_of, product_named
from rae_core.raster.write.rpc_files import preferred_sidecar
from rae_core.stac.listing import expand_items
from rae_tasks.planning.inputs import read_input
from rae_tasks.planning.masking import plan_mask
from rae_tasks.planning.options import resolve

# The product, the date, the matched image's first band with its scale and offset, the cloud mask, and that band's file.
EXPECTED = {
    deliveries.sentinel2: ("Sentinel-2 L2A", "2022-02-14", ("B04", 1e-4, -0.1), "SCL", "*B04_10m.jp2"),
    deliveries.sentinel1: ("Sentinel-1 IW GRD", "2021-08-09", ("VH", 1, 0), None, "*-vh-*.tiff"),
    deliveries.landsat: ("Landsat L2SP", "2022-03-22", ("SR_B4", 2.75e-5, -0.2), "QA_PIXEL", "*B4.TIF"),
    deliveries.hls: ("HLS S30", "2024-05-07", ("B04", 1e-4, 0), "Fmask", "*B04.tif"),
    deliveries.planetscope: ("PlanetScope", "2023-02-17", ("blue", 1e-4, 0), "UDM2", "*SR_clip.tif"),
    deliveries.maxar: ("WorldView-2 Standard", "2016-08-31", ("P", 0.25, 0), None, "*P2AS_R1C2*.TIF"),
    deliveries.pleiades: ("Pléiades Ortho", "2021-08-20", ("B2", 0.1, 0), "CLD", "*.JP2"),
    deliveries.rcm: ("RCM GRD", "2020-02-15", ("CH", 1, 0), None, "*CH.tif"),
    deliveries.snap: ("SNAP", "2017-03-17", ("Sigma0_VV", 1, 0), None, "Sigma0_VV.img"),
}


def planned(path, **options):
    """The source and the mask of a template."""
    image = read_input([str(path)], "template", resolve(options).template, {}, needs_date=False)
    warnings = list(image.header.warnings)
    mask = plan_mask(image, image.source, warnings)
    assert not warnings
    return image.source, mask


def packed(folder, form):
    with tarfile.open("download.tar.gz", "w:gz", format=form) as archive:
        archive.add(folder)
    return "download.tar.gz"


@pytest.mark.parametrize("build", EXPECTED, ids=lambda build: build.__name__)
def test_every_form_of_a_product_gives_its_bands_date_and_clouds(build):
    product, date, band, clouds, image = EXPECTED[build]
    folder = build()
    archives = shutil.make_archive("download", "zip", base_dir=folder), packed(folder, tarfile.GNU_FORMAT)
    before = sorted(Path().rglob("*"))
    for form in (folder, *archives, entry_of(product_named(str(folder.absolute()))), next(folder.rglob(image))):
        source, mask = planned(form)
        first = source.meanings[0]
        assert (source.product, source.acquisition.date[:10]) == (product, date), form
        assert (first.name, first.scale, first.offset) == pytest.approx(band), form
        assert (mask and mask.cloud_mask) == clouds, form
        if mask:
            with open_mask(mask) as cover:
                np.testing.assert_array_equal(cover(whole(source.shape)), deliveries.clouded(1, 0, source.shape[0]))
    assert planned(folder, template_quality_band="none")[1] is None
    assert sorted(Path().rglob("*")) == before


def test_a_band_or_an_image_of_a_product_is_picked_by_its_name():
    sentinel2, bundle, landsat = deliveries.sentinel2(), deliveries.maxar(), deliveries.landsat()
    assert planned(sentinel2, template_subdataset="b8")[0].name.endswith("B08_10m.jp2")
    assert planned(sentinel2, template_subdataset="20m")[0].band_names([1]) == ("B05",)
    assert planned(bundle)[0].shape == (64, 128)
    assert planned(bundle, template_subdataset="MUL")[0].band_names([1, 4]) == ("B", "N")
    assert planned(landsat, template_subdataset="B2")[0].band_names([1]) == ("SR_B2",)
    assert planned(landsat, template_band=10)[0].meanings[0].unit == "K"
    with pytest.raises(InputError, match=r"Choose one of 10m, 20m, 60m.*B02.* with --template-subdataset"):
        planned(sentinel2, template_subdataset="B99")
    with pytest.raises(InputError, match=r"SR_B5 needs .*SR_B5\.TIF, which is not beside it"):
        planned(landsat, template_band=5)


def test_a_file_that_was_made_from_a_product_does_not_get_its_scale():
    folder = deliveries.landsat()
    red = folder / f"{deliveries.LANDSAT}_SR_B4.TIF"
    assert not planned(shutil.copy(red, folder / f"stretched_{red.name}"))[0].meanings
    deliveries.raster(red, deliveries.counts(4).astype("float32"))
    assert not planned(red)[0].meanings[0].scaled


def test_files_with_one_footprint_are_no_tiles():
    folder = deliveries.landsat()
    with pytest.raises(InputError, match=r"cover the same ground.*their product's folder"):
        read_header([f"{folder}/*.TIF"])


def test_a_folder_of_several_products_is_a_list_of_scenes():
    first, second = deliveries.sentinel2("20220214"), deliveries.sentinel2("20220224")
    archive = shutil.make_archive(deliveries.LANDSAT, "tar", deliveries.landsat())
    shutil.rmtree(deliveries.LANDSAT)
    here = str(Path.cwd())
    scenes = dict(expand_items(here))
    assert list(scenes) == [deliveries.LANDSAT, first.stem, second.stem]
    assert scenes[deliveries.LANDSAT] == archive
    with pytest.raises(InputError, match=r"several products.*rae stack"):
        read_header([here])


def test_only_a_broken_file_is_called_damaged():
    folder = deliveries.landsat()
    Path("notes.xml").write_text("<notes/>")
    Path("cut.tif").write_bytes(next(folder.glob("*.TIF")).read_bytes()[:20])
    archive = Path(shutil.make_archive("cut", "zip", folder))
    archive.write_bytes(archive.read_bytes()[:300])
    messages = {}
    for name in ("notes.xml", "cut.tif", "cut.zip"):
        with pytest.raises(InputError, match=name) as raised:
            read_header([name])
        messages[name] = str(raised.value)
    assert [name for name, text in messages.items() if "damaged" in text] == ["cut.tif"]
    assert "archive cannot be read" in messages["cut.zip"]


def test_a_product_may_lack_some_of_its_images_but_not_all():
    folder = deliveries.sentinel1()
    next(folder.rglob("*-vh-*.tiff")).unlink()
    source = read_header([str(folder)]).source
    assert source.band_names([source.band]) == ("VV",)
    next(folder.rglob("*-vv-*.tiff")).unlink()
    with pytest.raises(InputError, match="image files are missing"):
        read_header([str(folder)])


def test_a_tar_whose_names_gdal_cannot_read_is_told_so():
    with pytest.raises(InputError, match=r"download\.tar\.gz.*long names.*Unpack it"):
        planned(packed(deliveries.sentinel2(), tarfile.PAX_FORMAT))


def test_an_image_is_read_though_its_products_metadata_is_broken():
    folder = deliveries.sentinel2()
    (folder / "MTD_MSIL2A.xml").write_text("<cut")
    assert "metadata is not used" in read_header([str(next(folder.rglob("*B04_10m.jp2")))]).warnings[0]


# The product, the date, the number of images, and the name and the scale of the first band that is matched.
REAL = {
    "sentinel2_l1c": ("Sentinel-2 L1C", "2022-01-25", 14, "B04", 1e-4),
    "sentinel2_l2a": ("Sentinel-2 L2A", "2022-02-14", 16, "B04", 1e-4),
    "sentinel1_grd": ("Sentinel-1 IW GRD", "2021-08-09", 2, "VH", 1),
    "landsat9_l2": ("Landsat L2SP", "2022-03-22", 19, "SR_B4", 2.75e-5),
    "pleiades_primary": ("Pléiades Sensor", "2021-08-27", 2, "P", 1 / 11.45),
    "pleiades_neo_tiled": ("Pléiades Neo Ortho", "2021-11-15", 1, "R", 1 / 7.97),
    "spot6_ortho": ("SPOT Ortho", "2020-12-14", 1, "B2", 1 / 10.34),
    "worldview2_basic": ("WorldView-2 Basic", "2018-10-01", 1, "B", 1.783568e-2 / 5.43e-2),
    "geoeye1_ortho": ("GeoEye-1 Ortho", "2016-08-31", 1, "B", 1),
    "terrasar_x_eec": ("TerraSAR-X EEC", "2021-08-05", 1, "HH", 1),
    "rcm_grd": ("RCM GRD", "2020-02-15", 2, "CH", 1),
    "snap_dimap": ("SNAP", "2017-03-17", 3, "coh_IW2_VV_17Mar2017_10Apr2017", 1),
}


def filled(data, name):
    """A real product's metadata, with blank pixels in every file that it lists."""
    folder = shutil.copytree(data / "products" / name, Path(name).absolute())
    product = product_named(str(folder))
    for image in (*product.images, *product.spares):
        if image.file.suffix == ".img":
            image.file.write_bytes(bytes(4 * 226 * 367))
        elif not image.tiles:
            drivers = {".jp2": "JP2OpenJPEG", ".ntf": "NITF"}
            image.file.parent.mkdir(parents=True, exist_ok=True)
            count, driver = len(image.bands) or 3, drivers.get(image.file.suffix.lower(), "GTiff")
            side = 256 if "neo" in name else 150 if "PHR1A_MS" in image.file.name else 600
            with rasterio.open("blank", "w", driver, side, side, count, dtype="uint16"):
                pass
            Path("blank").rename(image.file)
    return folder, product


@pytest.mark.parametrize("name", REAL)
def test_real_metadata(data, name):
    folder, product = filled(data, name)
    source = read_header([str(folder)]).source
    found = source.product, source.acquisition.date[:10], len(product.images), source.meanings[0].name
    assert (*found, source.meanings[0].scale) == pytest.approx(REAL[name])


def test_real_metadata_of_products_that_are_known_by_the_names_of_their_files(data):
    granule = next(shutil.copytree(data / "products/hls_s30", Path("hls").absolute()).glob("HLS*"))
    with rasterio.open(deliveries.raster(granule / f"{granule.name}.B04.tif", deliveries.counts(4)), "r+") as file:
        file.update_tags(**json.loads(Path("hls/tags.json").read_text()))
    acquisition = read_header([str(granule)]).source.acquisition
    assert (acquisition.date, round(acquisition.sun_azimuth)) == ("2024-05-07T17:55:57", 125)

    notes = next(shutil.copytree(data / "products/planetscope", Path("planet").absolute()).rglob("*.xml"))
    deliveries.raster(notes.with_name(notes.name.replace("metadata_clip.xml", "clip.tif")), deliveries.counts(4, 8))
    red = read_header([str(notes)]).source.meanings[5]
    assert (red.common_name, red.scale, red.unit) == ("red", 0.01, "W/(m2 sr um)")


@pytest.mark.parametrize(("name", "form"), [("pleiades_primary", "dimap"), ("worldview2_basic", "rpb")])
def test_a_real_deliverys_view_agrees_with_its_rpcs_and_gdal_reads_refined_ones_beside_it(data, name, form):
    folder, product = filled(data, name)
    source = read_header([str(folder)]).source
    rpc = source.georeference.rpc
    low, high = (rpc.to_ground(rpc.offsets[3:], rpc.offsets[2] + rise) for rise in (0, 100))
    east, north = metres_between(low, high)
    assert np.degrees(np.arctan2(east, north)) % 360 == pytest.approx(source.acquisition.view.azimuth, abs=1.5)

    refined = Rpc(rpc.offsets, rpc.scales, rpc.coefficients + np.outer([1, 0, -1, 0], np.arange(20) < 3) * 1e-3)
    for image in (source, read_header([str(product.images[0].tiles[0])]).source):
        sidecar = preferred_sidecar(refined, image)
        assert sidecar.form == form
    next(folder.rglob(sidecar.name)).write_text(sidecar.text)
    np.testing.assert_allclose(read_header([str(folder)]).source.georeference.rpc.coefficients, refined.coefficients)
    if form == "dimap":  # it also holds the model from the image to the ground
        direct = sidecar.text.partition("<Direct_Model>")[2]
        parts = {
            f"{axis}_{part}_coeff": [
                float(direct.partition(f"<{axis}_{part}_COEFF_{n}>".upper())[2].partition("<")[0]) for n in range(1, 21)
            ]
            for axis in ("samp", "line")
            for part in ("num", "den")
        }
        unit = {
            f"{axis}_{kind}": float(kind == "scale")
            for axis in ("long", "lat", "height", "samp", "line")
            for kind in ("off", "scale")
        }
        normalised = Rpc.from_gdal(RPC(**parts, **unit)).to_pixels(np.array([0.6, -0.4]), 0.3) - 0.5
        lonlat, height = normalised * rpc.scales[:2] + rpc.offsets[:2], 0.3 * rpc.scales[2] + rpc.offsets[2]
        pixel = np.array([0.6, -0.4]) * rpc.scales[3:] + rpc.offsets[3:]
        np.testing.assert_allclose(refined.to_pixels(lonlat, height), pixel, atol=0.02)
