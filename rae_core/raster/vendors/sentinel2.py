"""Sentinel-2 Level-1C and Level-2A in SAFE folders. GDAL joins the bands of each resolution."""

import re
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

from rae_core.raster.assumptions import Assumption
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
_IMAGE = re.compile(r"_(?P<band>[A-Z0-9]{3})(?:_L2A_TL_\w+_T\w{5})?(?:_(?P<metres>\d0)m)?$")
_TILE = re.compile(r"(?<=_)T\d\d[A-Z]{3}(?=_)")


class _Granule(NamedTuple):
    """One tile of a product: its `folder`, its `images` by their paths without a suffix, and that `suffix`."""

    folder: Place
    images: list[Place]
    suffix: str


def read(path: Place) -> Product:
    root = fields.read_xml(path)
    granules = _granules(path.parent, root)
    images: list[ProductImage] = []
    spares: list[ProductImage] = []
    for number, granule in enumerate(granules):
        tile = _TILE.search(granule.folder.name)
        finest, coarser = _images(root, granule, prefix=f"{tile[0] if tile else number}_" if number else "")
        images += finest
        spares += coarser
    gaps = []
    if len(granules) > 1:
        evidence = f"each of its {len(granules)} granules has its own, which is used if one image is given"
        gaps.append(Assumption("mask", "the cloud mask covers only one granule", evidence, doubtful=True))
    acquisition = _acquisition(path, root, granules[0].folder if granules else path.parent)
    joined = all(granule.suffix == ".jp2" for granule in granules)  # GDAL's driver reads no others
    return Product(
        path, acquisition, "optical", tuple(images), ("B04", "B08"), tuple(spares), joined, "10m", gaps=tuple(gaps)
    )


def _granules(home: Place, root: Element) -> list[_Granule]:
    """Since December 2016 there is one, whose images are listed by their paths. Before, there were only their names."""
    found: dict[str, list[Place]] = {}
    for granule in (*root.iter("Granule"), *root.iter("Granules")):
        for listed in granule:
            name = (listed.text or "").strip()
            if listed.tag.startswith("IMAGE_ID") and (named := _IMAGE.search(name)):
                finer = f"R{named['metres']}m/" if named["metres"] and named["band"] != "SCL" else ""
                name = f"GRANULE/{granule.get('granuleIdentifier')}/IMG_DATA/{finer}{name}"
            if listed.tag.startswith("IMAGE_") and _IMAGE.search(name):
                found.setdefault("/".join(name.split("/")[:2]), []).append(fields.relative(home, name))
    stated = ".tif" if root.find(".//*[@imageFormat='GeoTIFF']") is not None else ".jp2"
    return [_Granule(fields.relative(home, key), images, _suffix(images, stated)) for key, images in found.items()]


def _suffix(images: list[Place], stated: str) -> str:
    """An archive may convert the images and keep the metadata. The red band is the likeliest to be downloaded."""
    red = next((image for image in images if "_B04" in image.name), images[0])
    return next((each for each in (stated, ".jp2", ".tif") if (red.parent / f"{red.name}{each}").is_file()), stated)


def _images(root: Element, granule: _Granule, prefix: str) -> tuple[list[ProductImage], list[ProductImage]]:
    """Each band at its finest resolution, and the coarser copies. Their keys start with `prefix`."""
    named = [(found, image) for image in granule.images if (found := _IMAGE.search(image.name))]
    finest: dict[str, ProductImage] = {}
    coarser = []
    for found, path in sorted(named, key=lambda each: each[0]["metres"] or ""):
        band, file = found["band"], path.parent / f"{path.name}{granule.suffix}"
        image = ProductImage(prefix + band, file, _meanings(root, band), nodata=0)
        if band in finest:
            coarser.append(replace(image, key=f"{image.key}_{found['metres']}m"))
        else:
            finest[band] = image
    clouds = _clouds(granule.folder, finest.get("SCL"))
    return [replace(each, clouds=clouds) for each in finest.values()], [
        replace(each, clouds=clouds) for each in coarser
    ]


def _long_name(granule: Place, kind: str) -> str:
    """The start of the name of another `kind` of file, in a granule from before December 2016; else empty."""
    found = re.fullmatch(r"(S2._\w{4}_)MSI_(L\w\w_TL)(_.*)_N[\d.]+", granule.name)
    return f"{found[1]}{kind.format(found[2])}{found[3]}" if found else ""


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
    start = _long_name(granule, "MSK_CLOUDS")
    polygons = f"{start}_B00_MSIL1C.gml" if start else "MSK_CLOUDS_B00.gml"
    of_level_1 = (
        CloudMask("MSK_CLASSI", granule / "QI_DATA" / "MSK_CLASSI_B00.jp2", Codes(values=(1,)), bands=(1, 2)),
        CloudMask("MSK_CLOUDS", granule / "QI_DATA" / polygons),
    )
    return (CloudMask("SCL", classes.file, usual_codes("SCL")), *of_level_1) if classes else of_level_1


def _acquisition(path: Place, root: Element, granule: Place) -> Acquisition:
    notes = granule / f"{_long_name(granule, 'MTD_{}') or 'MTD_TL'}.xml"
    tile = fields.read_xml(notes) if notes.is_file() else Element("none")
    of_red = "Mean_Viewing_Incidence_Angle[@bandId='3']"
    return Acquisition(
        product=f"Sentinel-2 {'L2A' if 'L2A' in path.stem.upper() else 'L1C'}",
        id=(fields.text(root, "PRODUCT_URI") or path.parent.name).removesuffix(".SAFE"),
        platform=fields.text(root, "SPACECRAFT_NAME") or "Sentinel-2",
        date=fields.iso(fields.text(root, "PRODUCT_START_TIME")),
        sun_azimuth=fields.number(tile, "Mean_Sun_Angle/AZIMUTH_ANGLE"),
        sun_elevation=fields.complement(fields.number(tile, "Mean_Sun_Angle/ZENITH_ANGLE")),
        view=fields.view(fields.number(tile, f"{of_red}/ZENITH_ANGLE"), fields.number(tile, f"{of_red}/AZIMUTH_ANGLE")),
    )


VENDOR = Vendor(
    marks=pattern(r"MTD_MSIL(1C|2A)\.xml|S2[AB]_(OPER|USER)_MTD_SAFL(1C|2A)_\w+\.xml"),
    read=read,
    members=pattern(r"((L2A_)?T\d\d[A-Z]{3}_\d{8}T\d{6}|S2[AB]_(OPER|USER))_\w+\.(jp2|tif)|MTD_TL\.xml"),
    homes=("../../../..", "../../..", "../.."),
)
