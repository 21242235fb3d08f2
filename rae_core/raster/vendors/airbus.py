"""Pléiades, Pléiades Neo and SPOT in DIMAP. GDAL joins the tiles of a DIM file; a bundle has one for each image."""

import math
import re
from xml.etree.ElementTree import Element

from rae_core.geometry.viewing import View
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import CloudMask, Product, ProductImage, Vendor, pattern

_MISSIONS = {"PHR": "Pléiades", "PNEO": "Pléiades Neo"}
_COMMON_NAMES = {
    "B0": "blue", "B1": "green", "B2": "red", "B3": "nir", "P": "pan", "PAN": "pan",
    "DB": "coastal", "B": "blue", "G": "green", "R": "red", "RE": "rededge", "NIR": "nir",
}  # fmt: skip


def read(path: Place) -> Product:
    root = fields.read_xml(path)
    links = [link for link in fields.links(root, "COMPONENT_PATH") if re.search(r"\bCLD_.*\.GML$", link, re.IGNORECASE)]
    clouds = tuple(CloudMask("CLD", fields.relative(path.parent, link)) for link in links)
    key = fields.text(root, "SPECTRAL_PROCESSING") or path.stem
    mapped = fields.text(root, "PROCESSING_LEVEL") != "SENSOR"

    bands: list[Meaning] = []
    tiles = []
    for group in root.iterfind(".//Data_Files"):  # Neo splits six bands over two sets of tiles
        meanings = tuple(_meaning(root, band) for band in _band_ids(group) or _band_ids(root))
        bands += meanings
        for link in fields.links(group, "DATA_FILE_PATH"):
            file = fields.relative(path.parent, link)
            # Without a map grid, polygons count pixels of the whole image.
            own_clouds = clouds if mapped or file.stem.upper().endswith("R1C1") else ()
            tiles.append(ProductImage(file.stem, file, meanings, nodata=0, clouds=own_clouds))
    image = ProductImage(key, path, tuple(bands), nodata=0, clouds=clouds, tiles=tuple(tile.file for tile in tiles))
    return Product(path, _acquisition(path, root), "optical", (image,), (key,), tuple(tiles))


def _band_ids(parent: Element) -> list[str]:
    """In the order of the file, which has red first."""
    listed = [fields.text(each, "BAND_ID") for each in parent.iterfind(".//Raster_Index")]
    shown = [fields.text(parent, f"{colour}_CHANNEL") for colour in ("RED", "GREEN", "BLUE", "ALPHA")]
    return listed or list(dict.fromkeys(filter(None, shown)))


def _meaning(root: Element, band: str) -> Meaning:
    """A value is stored / GAIN + BIAS. Products for display are stretched, and have neither."""
    processing = fields.text(root, "Radiometric_Settings/RADIOMETRIC_PROCESSING")
    entry, unit = ("Band_Reflectance", None) if processing == "REFLECTANCE" else ("Band_Radiance", "W/(m2 sr um)")
    stated = next((each for each in root.iterfind(f".//{entry}") if fields.text(each, "BAND_ID") == band), None)
    gain = fields.number(stated, "GAIN") if stated is not None else None
    if stated is None or not gain or processing not in ("BASIC", "REFLECTANCE", "LINEAR_STRETCH"):
        return Meaning(band, common_name=_COMMON_NAMES.get(band))
    return Meaning(band, 1 / gain, fields.number(stated, "BIAS") or 0.0, unit, _COMMON_NAMES.get(band))


def _acquisition(path: Place, root: Element) -> Acquisition:
    mission = fields.text(root, "MISSION")
    family = _MISSIONS.get(mission, mission)
    located = root.iterfind(".//Located_Geometric_Values")
    centre = next((each for each in located if fields.text(each, "LOCATION_TYPE").lower() == "center"), root)
    return Acquisition(
        product=f"{family} {fields.text(root, 'PROCESSING_LEVEL').title()}".strip() or "DIMAP",
        id=path.parent.name if path.stem.upper() == "METADATA" else path.stem.removeprefix("DIM_"),
        platform=f"{family} {fields.text(root, 'MISSION_INDEX')}".strip(),
        date=fields.iso(f"{fields.text(root, 'IMAGING_DATE')} {fields.text(root, 'IMAGING_TIME')}"),
        sun_azimuth=fields.number(centre, "SUN_AZIMUTH"),
        sun_elevation=fields.number(centre, "SUN_ELEVATION"),
        view=_view(centre, mission),
    )


def _view(centre: Element, mission: str) -> View | None:
    """SPOT and Neo state the satellite's azimuth. Pléiades states the scan's, and the incidence along and across it."""
    zenith, azimuth = fields.number(centre, "INCIDENCE_ANGLE"), fields.number(centre, "AZIMUTH_ANGLE")
    if mission != "PHR":
        return fields.view(zenith, azimuth)
    along, across = (fields.number(centre, f"INCIDENCE_ANGLE_{way}_TRACK") for way in ("ALONG", "ACROSS"))
    if azimuth is None or along is None or across is None:
        return None
    turn = math.atan2(math.tan(math.radians(across)), math.tan(math.radians(along)))
    return fields.view(zenith, azimuth - math.degrees(turn))


VENDOR = Vendor(
    marks=pattern(r"DIM_(PHR|SPOT|PNEO)[\w-]*?_(?P<scene>\d{14})[\w-]*\.XML|METADATA\.DIM"),
    read=read,
    members=pattern(r"(IMG|RPC)_(PHR|SPOT|PNEO)[\w-]+\.(JP2|TIF|XML)"),
    bundled=True,
)
