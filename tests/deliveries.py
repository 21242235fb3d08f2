"""Small products in their vendors' layouts and names, with as much metadata as GDAL and we read."""

from pathlib import Path

import numpy as np
from rasterio import Affine
from support import GRID, save

DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="no"?>\n'
JP2 = {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}
LANDSAT = "LC09_L2SP_191026_20220322_20220324_02_T1"


def xml(tag, *children, **attributes):
    named = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{tag}{named}>{''.join(map(str, children))}</{tag}>"


def fields(**values):
    return "".join(xml(*item) for item in values.items())


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(DECLARATION + text if text.startswith("<") else text)


def raster(path, pixels, metres=30, left=450_000, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    return save(path, pixels, GRID, transform=Affine(metres, 0, left, 0, -metres, 5_400_000), **profile)


def counts(value, bands=1, side=64):
    return np.full((bands, side, side), value, "uint16")


def clouded(cloud, clear, side=64, dtype="uint8"):
    """Cloud over the upper left quarter."""
    codes = np.full((side, side), clear, dtype)
    codes[: side // 2, : side // 2] = cloud
    return codes


def sentinel1():
    """VH is all 1 and VV all 2."""
    folder = Path("S1A_IW_GRDH_1SDV_20210809T173953_20210809T174018_039156_049F13_6FF8.SAFE")
    units, links, objects = [], [], []
    corners = [(0, 0), (0, 64), (64, 0), (64, 64)]
    points = [fields(line=r, pixel=c, latitude=48 - r / 1e4, longitude=14 + c / 1e4, height=0) for r, c in corners]
    for value, name in enumerate(("VH", "VV"), 1):
        stem = f"s1a-iw-grd-{name.lower()}-20210809t173953-20210809t174018-039156-049f13-00{value}"
        files = {
            "Measurement": f"measurement/{stem}.tiff",
            "Product": f"annotation/{stem}.xml",
            "Calibration": f"annotation/calibration/calibration-{stem}.xml",
        }
        raster(folder / files["Measurement"], counts(value))
        header = fields(missionId="S1A", productType="GRD", polarisation=name, mode="IW", swath="IW")
        size = fields(outputPixels="16 bit Unsigned Integer", numberOfSamples=64, numberOfLines=64)
        earth = fields(ellipsoidName="WGS84", ellipsoidSemiMajorAxis=6378137, ellipsoidSemiMinorAxis=6356752.3)
        grid = xml("geolocationGridPointList", *(xml("geolocationGridPoint", point) for point in points))
        image = fields(imageInformation=size + fields(incidenceAngleMidSwath=39), processingInformation=earth)
        general = xml("productInformation", fields(platformHeading=-14))
        notes = fields(adsHeader=header, generalAnnotation=general, imageAnnotation=image, geolocationGrid=grid)
        write(folder / files["Product"], xml("product", notes))
        write(folder / files["Calibration"], xml("calibration"))
        for kind, file in files.items():
            stream = xml("byteStream", xml("fileLocation", href=f"./{file}"))
            objects.append(xml("dataObject", stream, ID=kind + name, repID=f"s1Level1{kind}Schema"))
            pointer = xml("dataObjectPointer", dataObjectID=kind + name)
            links.append(xml("metadataObject", pointer, ID=f"of{kind}{name}"))
        pointer = xml("dataObjectPointer", dataObjectID=f"Measurement{name}")
        about = f"ofProduct{name} ofCalibration{name}"
        units.append(xml("xfdu:contentUnit", pointer, unitType="Measurement Data Unit", dmdID=about))
    mode = xml("s1sarl1:instrumentMode", xml("s1sarl1:mode", "IW"))
    platform = xml("safe:platform", xml("safe:familyName", "SENTINEL-1"), xml("safe:number", "A"), mode)
    period = xml("safe:acquisitionPeriod", xml("safe:startTime", "2021-08-09T17:39:53.153776"))
    links.append(xml("metadataObject", platform, period, xml("s1sarl1:productType", "GRD"), ID="general"))
    parts = xml("informationPackageMap", xml("xfdu:contentUnit", *units)), xml("metadataSection", *links)
    write(folder / "manifest.safe", xml("xfdu:XFDU", *parts, xml("dataObjectSection", *objects)))
    return folder


def sentinel2(day="20220214", ground=None):
    """Level 2A of baseline 04.00. The 10 m bands are `ground`, and without it each band is all of its resolution."""
    folder = Path(f"S2A_MSIL2A_{day}T100000_N0400_R122_T33UVP_{day}T120000.SAFE")
    granule, images, sizes = f"GRANULE/L2A_T33UVP_A000001_{day}T100000", [], []
    for metres, bands in {10: "B02 B03 B04 B08", 20: "B04 B05 B06 B07 B8A B11 B12 SCL", 60: "B01 B09"}.items():
        side = 1920 // metres
        place = fields(ULX=450000, ULY=5400000, XDIM=metres, YDIM=-metres)
        sizes += [xml("Size", fields(NROWS=side, NCOLS=side), resolution=metres)]
        sizes += [xml("Geoposition", place, resolution=metres)]
        for band in bands.split():
            images.append(f"{granule}/IMG_DATA/R{metres}m/T33UVP_{day}T100000_{band}_{metres}m")
            pixels = counts(metres, side=side) if ground is None or metres > 10 else ground
            raster(folder / f"{images[-1]}.jp2", clouded(9, 4, side) if band == "SCL" else pixels, metres, **JP2)
    geocoding = xml("Tile_Geocoding", fields(HORIZONTAL_CS_CODE="EPSG:32633"), *sizes)
    sun = xml("Tile_Angles", xml("Mean_Sun_Angle", fields(ZENITH_ANGLE=60, AZIMUTH_ANGLE=160)))
    write(folder / granule / "MTD_TL.xml", xml("n1:Level-2A_Tile_ID", xml("n1:Geometric_Info", geocoding, sun)))
    listed = xml("Granule", *(xml("IMAGE_FILE", image) for image in images), imageFormat="JPEG2000")
    about = (
        fields(PRODUCT_START_TIME=f"{day[:4]}-{day[4:6]}-{day[6:]}T10:00:00.024Z", PRODUCT_URI=folder.name),
        xml("Datatake", fields(SPACECRAFT_NAME="Sentinel-2A")),
        xml("Query_Options", fields(PRODUCT_FORMAT="SAFE_COMPACT")),
        xml("Product_Organisation", xml("Granule_List", listed)),
    )
    values = fields(
        QUANTIFICATION_VALUES_LIST=fields(BOA_QUANTIFICATION_VALUE=10000),
        BOA_ADD_OFFSET_VALUES_LIST="".join(xml("BOA_ADD_OFFSET", -1000, band_id=band) for band in range(13)),
    )
    general = xml("n1:General_Info", xml("Product_Info", *about), xml("Product_Image_Characteristics", values))
    schema = {"xmlns:n1": "User_Product_Level-2A.xsd"}
    write(folder / "MTD_MSIL2A.xml", xml("n1:Level-2A_User_Product", general, **schema))
    return folder


def landsat(red=None, profile=GRID):
    """Collection 2 Level 2, whose MTL repeats the scales of Level 1. Band 5 is listed, but was not downloaded."""
    folder, red = Path(LANDSAT), counts(4)[0] if red is None else red.astype("uint16")
    folder.mkdir()
    quality = np.full(red.shape, 21824, "uint16")
    quality[: len(red) // 2, : len(red) // 2] = 22280
    for name, pixels in {"SR_B2": red // 2, "SR_B4": red, "ST_B10": red + 9, "QA_PIXEL": quality}.items():
        save(folder / f"{LANDSAT}_{name}.TIF", pixels, profile, nodata=None)
    files = {"BAND_2": "SR_B2", "BAND_4": "SR_B4", "BAND_5": "SR_B5", "BAND_ST_B10": "ST_B10"}
    files["QUALITY_L1_PIXEL"] = "QA_PIXEL"

    def scales(gain, bias):
        return {f"REFLECTANCE_{key}_BAND_{band}": n for key, n in (("MULT", gain), ("ADD", bias)) for band in (2, 4)}

    groups = {
        "PRODUCT_CONTENTS": {"PROCESSING_LEVEL": '"L2SP"'}
        | {f"FILE_NAME_{key}": f'"{LANDSAT}_{name}.TIF"' for key, name in files.items()},
        "IMAGE_ATTRIBUTES": {"SPACECRAFT_ID": '"LANDSAT_9"', "SENSOR_ID": '"OLI_TIRS"', "DATE_ACQUIRED": "2022-03-22"},
        "LEVEL1_RADIOMETRIC_RESCALING": scales(2e-5, -0.1),
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": scales(2.75e-5, -0.2),
        "LEVEL2_SURFACE_TEMPERATURE_PARAMETERS": {
            "TEMPERATURE_MULT_BAND_ST_B10": 0.00341802,
            "TEMPERATURE_ADD_BAND_ST_B10": 149.0,
        },
    }
    lines = []
    for group, entries in groups.items():
        lines += [f"GROUP = {group}", *(f"  {key} = {value}" for key, value in entries.items()), f"END_GROUP = {group}"]
    write(folder / f"{LANDSAT}_MTL.txt", "\n".join(lines))
    return folder


def hls():
    folder = Path("HLS.S30.T33UVP.2024128T100031.v2.0")
    for band in ("B02", "B04"):
        raster(folder / f"{folder.name}.{band}.tif", counts(4).astype("int16"))
    raster(folder / f"{folder.name}.Fmask.tif", clouded(66, 64))
    return folder


def planetscope():
    folder, scene = Path("PSScene"), "20230217_080024_64_24a3_3B"
    raster(folder / f"{scene}_AnalyticMS_SR_clip.tif", counts(4, bands=4), 3)
    raster(folder / f"{scene}_udm2_clip.tif", np.array([clouded(band == 6, band == 1) for band in range(1, 9)]), 3)
    return folder


def maxar():
    """A bundle: a panchromatic image in two tiles, and four bands in one."""
    folder = Path("056956784010_01")
    for part, code, bands, tiles in (("MUL", "M2AS", "BGRN", 1), ("PAN", "P2AS", "P", 2)):
        name = f"16AUG31104614-{code}{{}}-{folder.name}_P001"
        home = folder / f"{folder.name}_P001_{part}"
        notes = [f'bandId = "{"P" if tiles > 1 else "MS1"}";', "numRows = 64;", f"numColumns = {64 * tiles};"]
        notes += ['productType = "Standard";', "bitsPerPixel = 16;"]
        for band in bands:
            calibration = ["\tabsCalFactor = 1.5e-02;", "\teffectiveBandwidth = 6.0e-02;"]
            notes += [f"BEGIN_GROUP = BAND_{band}", *calibration, f"END_GROUP = BAND_{band}"]
        image = ['\tsatId = "WV02";', "\tfirstLineTime = 2016-08-31T10:46:08.484783Z;"]
        write(
            home / f"{name.format('')}.IMD",
            "\n".join([*notes, "BEGIN_GROUP = IMAGE_1", *image, "END_GROUP = IMAGE_1", "END;\n"]),
        )
        index = [f"numTiles = {tiles};", "tileSizeX = 64;", "tileSizeY = 64;"]
        for tile in range(tiles):
            file = raster(
                home / f"{name.format(f'_R1C{tile + 1}')}.TIF", counts(4, len(bands)), left=450_000 + 1920 * tile
            )
            offsets = {"ULCol": 64 * tile, "ULRow": 0, "LRCol": 64 * tile + 63, "LRRow": 63}
            entries = [f'\tfilename = "{file.name}";', *(f"\t{key}Offset = {n};" for key, n in offsets.items())]
            index += [f"BEGIN_GROUP = TILE_{tile + 1}", *entries, f"END_GROUP = TILE_{tile + 1}"]
        write(home / f"{name.format('')}.TIL", "\n".join([*index, "END;\n"]))
    return folder


def pleiades():
    """An orthoimage, with its cloud as a polygon."""
    folder, name = Path("5888578101/IMG_PHR1A_MS_002"), "PHR1A_MS_202108201553330_ORT_5888578101-2"
    raster(folder / f"IMG_{name}_R1C1.JP2", counts(4, bands=4), **JP2)
    ring = xml("gml:posList", "450000 5400000 450960 5400000 450960 5399040 450000 5399040 450000 5400000")
    cloud = xml("gml:Polygon", xml("gml:exterior", xml("gml:LinearRing", ring)), srsName="urn:ogc:def:crs:EPSG::32633")
    write(folder / f"MASKS/CLD_{name}_MSK.GML", xml("hma:Mask", xml("hma:maskMembers", cloud)))
    gains = [xml("Band_Radiance", fields(BAND_ID=f"B{band}", GAIN=8 + band, BIAS=0)) for band in range(4)]
    file = xml("Data_File", xml("DATA_FILE_PATH", href=f"IMG_{name}_R1C1.JP2"), tile_R=1, tile_C=1)
    order = fields(RED_CHANNEL="B2", GREEN_CHANNEL="B1", BLUE_CHANNEL="B0", ALPHA_CHANNEL="B3")
    settings = fields(Radiometric_Settings=fields(RADIOMETRIC_PROCESSING="BASIC"))
    source = fields(MISSION="PHR", MISSION_INDEX="1A", IMAGING_DATE="2021-08-20", IMAGING_TIME="15:53:33.0Z")
    document = fields(
        Metadata_Identification=xml("METADATA_FORMAT", "DIMAP", version="2.15"),
        Processing_Information=xml(
            "Product_Settings", fields(PROCESSING_LEVEL="ORTHO", SPECTRAL_PROCESSING="MS"), settings
        ),
        Raster_Data=fields(
            Data_Access=xml("Data_Files", file),
            Raster_Dimensions=fields(NROWS=64, NCOLS=64, NBANDS=4),
            Raster_Display=xml("Band_Display_Order", order),
        ),
        Radiometric_Data="".join(gains),
        Quality_Assessment=xml("COMPONENT_PATH", href=f"MASKS/CLD_{name}_MSK.GML"),
        Dataset_Sources=xml("Source_Identification", xml("Strip_Source", source)),
    )
    write(folder / f"DIM_{name}.XML", xml("Dimap_Document", document))
    return folder.parent


def rcm():
    folder = Path("RCM3_OK1048829_PK1050063_1_FSLCP27_20200215_031403_CH_CV_GRD")
    files = [xml("ipdf", f"../imagery/1050063_1_{pole}.tif", pole=pole) for pole in ("CH", "CV")]
    source = fields(satellite="RCM-3", rawDataStartTime="2020-02-15T03:14:03.070000Z")
    about = fields(sourceAttributes=source, productType="GRD", sceneAttributes="".join(files))
    write(folder / "metadata/product.xml", xml("product", about, xmlns="rcmGsProductSchema"))
    for pole in ("CH", "CV"):
        raster(folder / f"imagery/1050063_1_{pole}.tif", counts(4))
    return folder


def snap():
    folder, entries = Path("processed"), []
    for index, name in enumerate(("Phase_ifg_VV", "Sigma0_VH", "Sigma0_VV")):
        raster(folder / f"scene.data/{name}.img", counts(4).astype("float32"), driver="ENVI")
        entries += [xml("Data_File", xml("DATA_FILE_PATH", href=f"scene.data/{name}.hdr"), fields(BAND_INDEX=index))]
        entries += [xml("Spectral_Band_Info", fields(BAND_INDEX=index, BAND_NAME=name))]
    entries += [xml("Spectral_Band_Info", fields(BAND_INDEX=3, BAND_NAME="Sigma0_VV_db", VIRTUAL_BAND="true"))]
    radar = xml("MDElem", xml("MDATTR", "right", name="antenna_pointing"), name="Abstracted_Metadata")
    about = fields(PRODUCT_SCENE_RASTER_START_TIME="17-MAR-2017 12:20:50.559222", DATA_FILE_FORMAT="ENVI")
    write(folder / "scene.dim", xml("Dimap_Document", about, *entries, radar))
    return folder
