"""Sentinel-1 and Sentinel-2 folders, as small as GDAL opens them."""

from pathlib import Path

import numpy as np
import pytest
from support import GRID, save

from rae_core.errors import InputError
from rae_core.raster.datasets import open_dataset
from rae_core.raster.masks import describe_quality
from rae_core.raster.quality import Codes
from rae_core.raster.source import read_header
from rae_core.util.names import subdataset_stem


def xml(tag, *children, **attributes):
    named = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{tag}{named}>{''.join(map(str, children))}</{tag}>"


def fields(**values):
    return "".join(xml(*item) for item in values.items())


def sentinel1(folder=Path("S1.SAFE")):
    """VH is all 1 and VV all 2."""
    folder.mkdir()
    units, links, objects = [], [], []
    corners = [(0, 0), (0, 64), (64, 0), (64, 64)]
    points = [fields(line=r, pixel=c, latitude=48 - r / 1e4, longitude=14 + c / 1e4, height=0) for r, c in corners]
    for value, name in enumerate(("VH", "VV"), 1):
        save(folder / f"{name}.tiff", np.full((64, 64), value, "uint16"), GRID)
        header = fields(missionId="S1A", productType="GRD", polarisation=name, mode="IW", swath="IW")
        size = fields(outputPixels="16 bit Unsigned Integer", numberOfSamples=64, numberOfLines=64)
        earth = fields(ellipsoidName="WGS84", ellipsoidSemiMajorAxis=6378137, ellipsoidSemiMinorAxis=6356752.3)
        grid = xml("geolocationGridPointList", *(xml("geolocationGridPoint", point) for point in points))
        image = fields(imageInformation=size, processingInformation=earth)
        (folder / f"Product{name}.xml").write_text(
            xml("product", fields(adsHeader=header, imageAnnotation=image, geolocationGrid=grid))
        )
        (folder / f"Calibration{name}.xml").write_text(xml("calibration"))
        for kind in ("Measurement", "Product", "Calibration"):
            file = f"./{name}.tiff" if kind == "Measurement" else f"./{kind}{name}.xml"
            stream = xml("byteStream", xml("fileLocation", href=file))
            objects.append(xml("dataObject", stream, ID=kind + name, repID=f"s1Level1{kind}Schema"))
            links.append(
                xml("metadataObject", xml("dataObjectPointer", dataObjectID=kind + name), ID=f"of{kind}{name}")
            )
        pointer, about = (
            xml("dataObjectPointer", dataObjectID=f"Measurement{name}"),
            f"ofProduct{name} ofCalibration{name}",
        )
        units.append(xml("xfdu:contentUnit", pointer, unitType="Measurement Data Unit", dmdID=about))
    parts = xml("informationPackageMap", xml("xfdu:contentUnit", *units)), xml("metadataSection", *links)
    (folder / "manifest.safe").write_text(xml("xfdu:XFDU", *parts, xml("dataObjectSection", *objects)))
    return folder


def sentinel2(folder=Path("S2A_MSIL2A.SAFE")):
    """Each band is all of its resolution in metres."""
    granule, images, sizes = "GRANULE/L2A_T33UVP_A000001_20200101T100000", [], []
    for metres, bands in {10: "B02 B03 B04 B08", 20: "B05 B06 B07 B8A B11 B12 SCL", 60: "B01 B09"}.items():
        (folder / granule / f"IMG_DATA/R{metres}m").mkdir(parents=True)
        side = 3840 // metres
        place = fields(ULX=450000, ULY=5400000, XDIM=metres, YDIM=-metres)
        sizes += [xml("Size", fields(NROWS=side, NCOLS=side), resolution=metres)]
        sizes += [xml("Geoposition", place, resolution=metres)]
        for band in bands.split():
            images.append(f"{granule}/IMG_DATA/R{metres}m/T33UVP_20200101T100000_{band}_{metres}m")
            save(folder / f"{images[-1]}.jp2", np.full((side, side), metres, "uint16"), GRID, driver="JP2OpenJPEG")
    geocoding = xml("Tile_Geocoding", fields(HORIZONTAL_CS_CODE="EPSG:32633"), *sizes)
    (folder / granule / "MTD_TL.xml").write_text(xml("n1:Level-2A_Tile_ID", xml("n1:Geometric_Info", geocoding)))
    listed = xml("Granule", *(xml("IMAGE_FILE", image) for image in images), imageFormat="JPEG2000")
    about = (
        fields(PRODUCT_URI="S2A_MSIL2A_20200101T100000_N0213_R122_T33UVP_20200101T120000.SAFE"),
        xml("Query_Options", fields(PRODUCT_FORMAT="SAFE_COMPACT")),
        xml("Product_Organisation", xml("Granule_List", listed)),
    )
    schema = {"xmlns:n1": "User_Product_Level-2A.xsd"}
    product = xml("n1:Level-2A_User_Product", xml("n1:General_Info", xml("Product_Info", *about)), **schema)
    (folder / "MTD_MSIL2A.xml").write_text(f'<?xml version="1.0" encoding="UTF-8" standalone="no"?>\n{product}')
    return folder


def chosen(path, name):
    source = read_header([str(path)], subdataset=name).source
    with open_dataset(source.names) as dataset:
        return source, dataset.read(1)[5, 5]


@pytest.mark.parametrize(
    ("make", "values", "file"),
    [
        (sentinel1, {"IW_VH": 1, "IW_VV": 2, "vv": 2, "1": 1}, "VV.tiff"),
        (sentinel2, {"10m": 10, "20m": 20, "60m": 60}, "*B05_20m.jp2"),
    ],
)
def test_subdatasets_go_by_their_usual_names_and_share_nothing(make, values, file):
    path = make()
    found = {name: chosen(path, name) for name in values}
    assert {name: value for name, (_, value) in found.items()} == values
    for distinct in (lambda source: source.fingerprint, lambda source: subdataset_stem(source.names[0])):
        assert len({distinct(source) for source, _ in found.values()}) == len(set(values.values()))
    first, second = list(values)[:2]
    with pytest.raises(InputError, match=f"Choose one of {first}, {second}.* with --flag"):
        read_header([str(path)], subdataset="other", subdataset_flag="--flag")

    with next(Path().rglob(file)).open("ab") as changed:
        changed.write(b"\0")
    assert read_header([str(path)], subdataset=second).source.fingerprint != found[second][0].fingerprint


def test_sentinel2s_scl_is_found_in_its_own_subdataset():
    path = sentinel2()
    layer = describe_quality([str(path)], "SCL", Codes(), chosen(path, "10m")[0], "--flag")
    assert (layer.raster.shape, 9 in layer.codes.values) == ((192, 192), True)


def test_a_sentinel2_folder_without_its_images_is_not_read_as_zeros():
    path = sentinel2()
    for image in list(path.rglob("*.jp2")):
        image.unlink()
    with pytest.raises(InputError, match="files are missing"):
        chosen(path, "10m")
