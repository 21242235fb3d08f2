"""A virtual raster that shows one of our own maps in other units, and takes no room."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, fromstring, indent

import rasterio
import rasterio.shutil

from rae_core.raster.stores.gdal import environment


def write_scaled(
    path: Path, source: Path, factors: Sequence[float], bands: dict[str, str], tags: dict[str, str]
) -> None:
    """A VRT beside `source`, with its georeferencing, whose bands are the source's times `factors`.

    `bands` has each one's description and unit. The link is relative, so the two files can move together.
    """
    with environment(), rasterio.MemoryFile(ext="vrt") as memory:  # GDAL would not report a full disk
        rasterio.shutil.copy(source, memory.name, driver="VRT")
        root = fromstring(memory.read())
    metadata = SubElement(root, "Metadata")
    for key, text in tags.items():
        SubElement(metadata, "MDI", key=key).text = text
    for old, factor, (description, unit) in zip(root.findall("VRTRasterBand"), factors, bands.items(), strict=True):
        root.remove(old)
        root.append(_scaled_band(old.attrib, source.name, factor, description, unit))
    indent(root)
    ElementTree(root).write(path, "utf-8")


def _scaled_band(attributes: dict[str, str], source: str, factor: float, description: str, unit: str) -> Element:
    band = Element("VRTRasterBand", attributes)
    SubElement(band, "Description").text = description
    SubElement(band, "UnitType").text = unit
    SubElement(band, "NoDataValue").text = "nan"
    link = SubElement(band, "ComplexSource")
    SubElement(link, "SourceFilename", relativeToVRT="1").text = source
    SubElement(link, "SourceBand").text = attributes["band"]
    SubElement(link, "ScaleRatio").text = repr(factor)
    return band
