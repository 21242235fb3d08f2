"""A virtual raster with a band for each registered scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rae_core.raster.read.datums import crs_of_heights
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.objects import Location


@dataclass(frozen=True)
class SeriesBand:
    """Band `band` of the file at `path`, which is relative to the VRT."""

    name: str
    path: str
    band: int
    date: str | None


def series_vrt(folder: Location, layers: Sequence[SeriesBand]) -> str:
    """For a file in `folder`. The layers share one grid but not one type, so all are floats, with NaN for no data."""
    root, systems = Element("VRTDataset"), set()
    for number, layer in enumerate(layers, 1):
        with open_dataset([str(folder / layer.path)]) as file:
            if number == 1:
                root.attrib = {"rasterXSize": str(file.width), "rasterYSize": str(file.height)}
                if not file.transform.is_identity:
                    SubElement(root, "GeoTransform").text = ", ".join(map(repr, file.transform.to_gdal()))
            systems |= {file.crs.to_wkt()} if file.crs else set()
            index = layer.band - 1
            facts = {"UnitType": file.units[index], "Scale": file.scales[index], "Offset": file.offsets[index]}
        band = SubElement(root, "VRTRasterBand", dataType="Float32", band=str(number))
        for tag, value in ({"Description": layer.name, "NoDataValue": "nan"} | facts).items():
            if value is not None:
                SubElement(band, tag).text = str(value)
        if layer.date:
            SubElement(SubElement(band, "Metadata"), "MDI", key="ACQUISITION_DATETIME").text = layer.date
        source = SubElement(band, "ComplexSource")
        SubElement(source, "SourceFilename", relativeToVRT="1").text = layer.path
        SubElement(source, "SourceBand").text = str(layer.band)
        SubElement(source, "UseMaskBand").text = "true"
    if systems:
        # They differ only in their heights, and one scene's vertical datum and unit must not label the others.
        system = Element("SRS")
        system.text = min(systems) if len(systems) == 1 else crs_of_heights(min(systems), None)
        root.insert(0, system)
    indent(root)
    return tostring(root, encoding="unicode")
