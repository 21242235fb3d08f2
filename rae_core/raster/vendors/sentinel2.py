"""Sentinel-2 Level-1C and Level-2A in SAFE folders. GDAL joins the bands of each resolution."""

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.bands.quality import Codes, usual_codes
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import CloudMask, Product, ProductImage, Vendor, pattern

# In the order of the metadata's band_id, with STAC's common names.
BANDS = {
    "B01": "coastal", "B02": "blue", "B03": "green", "B04": "red", "B05": "rededge", "B06": "rededge",
    "B07": "rededge", "B08": "nir", "B8A": "nir08", "B09": "nir09", "B10": "cirrus", "B11": "swir16", "B12": "swir22",
}  # fmt: skip
_IMAGE = re.compile(r"_(?P<band>[A-Z0-9]{3})(?:_(?P<metres>\d0)m)?$")


def read(path: Place) -> Product:
    root = fields.read_xml(path)
    listed = [(each.text or "").strip() for each in root.iterfind(".//IMAGE_FILE")]
    listed += [(each.text or "").strip() for each in root.iterfind(".//IMAGE_FILE_2A")]  # before baseline 02.07
    named = [(found, name) for name in listed if (found := _IMAGE.search(name))]
    images: dict[str, ProductImage] = {}
    spares = []
    for found, name in sorted(named, key=lambda each: each[0]["metres"] or ""):
        band = found["band"]
        image = ProductImage(band, fields.relative(path.parent, f"{name}.jp2"), _meanings(root, band), nodata=0)
        if band in images:
            spares.append(replace(image, key=f"{band}_{found['metres']}m"))
        else:
            images[band] = image

    granule = fields.relative(path.parent, "/".join(listed[0].split("/")[:2]) if listed else "")
    clouds = _clouds(granule, images.get("SCL"))
    return Product(
        path,
        _acquisition(path, root, granule),
        "optical",
        images=tuple(replace(image, clouds=clouds) for image in images.values()),
        spares=tuple(replace(image, clouds=clouds) for image in spares),
        joined=True,
        subdataset="10m",
    )


def _meanings(root: Element, band: str) -> tuple[Meaning, ...]:
    """Reflectance is (stored + offset) / quantification. The offset came with baseline 04.00."""
    if band in ("AOT", "WVP"):
        steps = fields.number(root, f"{band}_QUANTIFICATION_VALUE") or 1000
        return (Meaning(band, 1 / steps, unit="cm" if band == "WVP" else None),)
    if band not in BANDS:
        return () if band == "TCI" else (Meaning(band),)
    steps = fields.number(root, "QUANTIFICATION_VALUE") or fields.number(root, "BOA_QUANTIFICATION_VALUE") or 10_000
    of_band = f"ADD_OFFSET[@band_id='{list(BANDS).index(band)}']"
    offset = fields.number(root, f"RADIO_{of_band}") or fields.number(root, f"BOA_{of_band}") or 0
    return (Meaning(band, 1 / steps, offset / steps, common_name=BANDS[band]),)


def _clouds(granule: Place, classes: ProductImage | None) -> tuple[CloudMask, ...]:
    """Level 1 marks opaque cloud and cirrus, in a raster since baseline 04.00 and by polygons before."""
    of_level_1 = (
        CloudMask("MSK_CLASSI", granule / "QI_DATA" / "MSK_CLASSI_B00.jp2", Codes(values=(1,)), bands=(1, 2)),
        CloudMask("MSK_CLOUDS", granule / "QI_DATA" / "MSK_CLOUDS_B00.gml"),
    )
    return (CloudMask("SCL", classes.file, usual_codes("SCL")), *of_level_1) if classes else of_level_1


def _acquisition(path: Place, root: Element, granule: Place) -> Acquisition:
    tile = fields.read_xml(granule / "MTD_TL.xml") if (granule / "MTD_TL.xml").is_file() else Element("none")
    of_red = "Mean_Viewing_Incidence_Angle[@bandId='3']"
    return Acquisition(
        product=f"Sentinel-2 {path.stem[-3:].upper()}",
        id=(fields.text(root, "PRODUCT_URI") or path.parent.name).removesuffix(".SAFE"),
        platform=fields.text(root, "SPACECRAFT_NAME") or "Sentinel-2",
        date=fields.iso(fields.text(root, "PRODUCT_START_TIME")),
        sun_azimuth=fields.number(tile, "Mean_Sun_Angle/AZIMUTH_ANGLE"),
        sun_elevation=fields.complement(fields.number(tile, "Mean_Sun_Angle/ZENITH_ANGLE")),
        view=fields.view(fields.number(tile, f"{of_red}/ZENITH_ANGLE"), fields.number(tile, f"{of_red}/AZIMUTH_ANGLE")),
    )


VENDOR = Vendor(
    marks=pattern(r"MTD_MSIL(1C|2A)\.xml"),
    read=read,
    members=pattern(r"(L2A_)?T\d\d[A-Z]{3}_\d{8}T\d{6}_\w+\.jp2|MTD_TL\.xml"),
    homes=("../../../..", "../../..", "../.."),
)
