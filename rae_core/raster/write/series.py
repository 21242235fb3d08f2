"""A virtual raster with a band for each registered scene."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from rae_core.geometry.grid import Window, window_origin, window_shape
from rae_core.raster.read.datums import crs_of_heights
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.objects import Location
from rae_core.raster.write.export import Placement


@dataclass(frozen=True)
class SeriesBand:
    """Band `band` of the file at `path`, which is relative to the VRT and covers a `window` of it."""

    name: str
    path: str
    band: int
    date: str | None
    window: Window


def series_vrt(folder: Location, layers: Sequence[SeriesBand], placement: Placement) -> str:
    """For a file in `folder`. The layers share one grid but not one type, so all are floats, with NaN for no data."""
    root, systems = (
        Element("VRTDataset", rasterXSize=str(placement["width"]), rasterYSize=str(placement["height"])),
        set(),
    )
    if "transform" in placement:
        SubElement(root, "GeoTransform").text = ", ".join(map(repr, placement["transform"].to_gdal()))
    for number, layer in enumerate(layers, 1):
        with open_dataset([str(folder / layer.path)]) as file:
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
        (rows, cols), (left, top) = window_shape(layer.window), window_origin(layer.window)
        SubElement(source, "SrcRect", xOff="0", yOff="0", xSize=str(cols), ySize=str(rows))
        SubElement(source, "DstRect", xOff=str(left), yOff=str(top), xSize=str(cols), ySize=str(rows))
        SubElement(source, "UseMaskBand").text = "true"
    if systems:
        # They differ only in their heights, and one scene's vertical datum and unit must not label the others.
        system = Element("SRS")
        system.text = min(systems) if len(systems) == 1 else crs_of_heights(min(systems), None)
        root.insert(0, system)
    indent(root)
    return tostring(root, encoding="unicode")
