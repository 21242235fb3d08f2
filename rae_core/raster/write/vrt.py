"""GDAL virtual rasters for the user: a raster under new georeferencing, or one band of it."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from rasterio.crs import CRS
from rasterio.io import DatasetReader

from rae_core.geometry.grid import Grid
from rae_core.raster.bands.meanings import band_meanings
from rae_core.raster.bands.metadata import Tags
from rae_core.raster.georeference.crs import declared
from rae_core.raster.georeference.rpc import Rpc
from rae_core.raster.read.drawing import band_element, drawing, placement_elements
from rae_core.raster.read.source import Source
from rae_core.redaction import redacted


def with_control_points(
    tiles: Sequence[DatasetReader],
    source: Source,
    pixels: np.ndarray,
    ground: np.ndarray,
    crs: str | None,
    tags: dict[str, str],
) -> str:
    """The same pixels, georeferenced by nothing but the points (n, 2)."""
    points = Element("GCPList", {"Projection": CRS.from_user_input(crs).to_wkt()} if declared(crs) else {})
    for number, row in enumerate(np.hstack([pixels, ground]).tolist(), 1):
        SubElement(points, "GCP", dict(zip(("Pixel", "Line", "X", "Y"), map(repr, row), strict=True)), Id=str(number))
    return _placed_anew(tiles, source, [points], {None: tags})


def with_geotransform(tiles: Sequence[DatasetReader], source: Source, grid: Grid, tags: dict[str, str]) -> str:
    """The same pixels on another `grid` of their shape."""
    crs = CRS.from_user_input(grid.crs) if declared(grid.crs) else None
    return _placed_anew(tiles, source, placement_elements(crs, grid.transform), {None: tags})


def with_rpc(tiles: Sequence[DatasetReader], source: Source, rpc: Rpc, tags: dict[str, str]) -> str:
    """The same pixels, georeferenced by nothing but the RPCs."""
    return _placed_anew(tiles, source, [], {None: tags, "RPC": rpc.tags()})


def one_band(dataset: DatasetReader, index: int) -> str:
    """A band of a raster with a geotransform, for a VRT in the raster's own folder."""
    root = Element("VRTDataset", rasterXSize=str(dataset.width), rasterYSize=str(dataset.height))
    root.extend(placement_elements(dataset.crs, dataset.transform[:6]))
    band = band_element(root, dataset, index, band_meanings(dataset)[index - 1])
    band.set("band", "1")
    drawn = {str(index): band}
    if dataset.nodata is None:
        drawn[f"mask,{index}"] = SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
    for source_band, element in drawn.items():
        source = SubElement(element, "SimpleSource")
        SubElement(source, "SourceFilename", relativeToVRT="1").text = Path(dataset.name).name
        SubElement(source, "SourceBand").text = source_band
    indent(root)
    return tostring(root, encoding="unicode")


def _placed_anew(tiles: Sequence[DatasetReader], source: Source, placement: list[Element], tags: Tags) -> str:
    """A VRT for the user, which names the tiles without their credentials."""
    root, _ = drawing(tiles, tags, source.meanings, source.nodata)
    for file in root.iter("SourceFilename"):
        file.text = redacted(file.text or "")
    root[:0] = placement
    indent(root)
    return tostring(root, encoding="unicode")
