"""GDAL virtual rasters: a mosaic of tiles, and a raster under new control points."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from rasterio import dtypes
from rasterio.crs import CRS
from rasterio.enums import MaskFlags
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.util.names import is_http

_GAP_VALUES = {"int16": -32768, "int32": -32768, "uint16": 65535, "uint8": 0}


def mosaic(tiles: Sequence[DatasetReader]) -> str:
    """Tiles that share a CRS and a pixel lattice, as one georeferenced raster."""
    root, origin = _drawing(tiles)
    a, b, c, d, e, f = affine.compose(tiles[0].transform[:6], affine.translation(*origin))
    SubElement(root, "SRS").text = tiles[0].crs.to_wkt()
    SubElement(root, "GeoTransform").text = ", ".join(map(repr, (c, a, b, f, d, e)))
    return tostring(root, encoding="unicode")


def with_control_points(tiles: Sequence[DatasetReader], pixels: np.ndarray, ground: np.ndarray, crs: str | None) -> str:
    """The same pixels, georeferenced by nothing but the points (n, 2)."""
    root, _ = _drawing(tiles)
    points = Element("GCPList", {"Projection": CRS.from_user_input(crs).to_wkt()} if crs else {})
    for number, row in enumerate(np.hstack([pixels, ground]).tolist(), 1):
        SubElement(points, "GCP", dict(zip(("Pixel", "Line", "X", "Y"), map(repr, row), strict=True)), Id=str(number))
    root.insert(0, points)
    indent(root)
    return tostring(root, encoding="unicode")


def _drawing(tiles: Sequence[DatasetReader]) -> tuple[Element, np.ndarray]:
    """The bands of the tiles side by side, and the drawing's origin in pixels of the first."""
    first = tiles[0]
    corners = np.array([(0, 0), *(_corner(tile, first) for tile in tiles[1:])])
    origin = corners.min(axis=0)
    corners -= origin
    cols, rows = (corners + [tile.shape[::-1] for tile in tiles]).max(axis=0)
    root = Element("VRTDataset", rasterXSize=str(cols), rasterYSize=str(rows))
    nodata = first.nodata
    if nodata is None and len(tiles) > 1:  # ground that no tile covers needs a value of its own
        nodata = _GAP_VALUES.get(first.dtypes[0], float("nan"))
    for index in first.indexes:
        band = _band(root, first, index, nodata)
        for tile, corner in zip(tiles, corners, strict=True):
            _draw(band, tile, str(index), corner)
    if list(first.mask_flag_enums[0]) == [MaskFlags.per_dataset]:
        band = SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
        for tile, corner in zip(tiles, corners, strict=True):
            _draw(band, tile, "mask,1", corner)
    return root, origin


def _corner(tile: DatasetReader, first: DatasetReader) -> tuple[int, int]:
    place = affine.compose(affine.invert(first.transform[:6]), tile.transform[:6])
    col, row = round(place[2]), round(place[5])
    drift = np.abs(np.subtract(place, affine.translation(col, row))) @ ([*tile.shape[::-1], 1] * 2)
    if not tile.crs or tile.crs != first.crs or drift > 0.05 or tile.count != first.count:
        raise InputError(
            f"{tile.name}: its CRS, grid or bands differ from those of {first.name}. "
            "Merge the tiles first: gdalwarp TILE... merged.tif"
        )
    return col, row


def _band(root: Element, like: DatasetReader, index: int, nodata: float | None) -> Element:
    kind = dtypes.typename_fwd[dtypes.dtype_rev[like.dtypes[index - 1]]]
    band = SubElement(root, "VRTRasterBand", dataType=kind, band=str(index))
    facts = {
        "NoDataValue": nodata,
        "Description": like.descriptions[index - 1],
        "UnitType": like.units[index - 1],
        "Scale": like.scales[index - 1],
        "Offset": like.offsets[index - 1],
        "ColorInterp": like.colorinterp[index - 1].name,
    }
    for tag, value in facts.items():
        if value is not None:
            SubElement(band, tag).text = str(value)
    if facts["ColorInterp"] == "palette":
        table = SubElement(band, "ColorTable")
        for colour in like.colormap(index).values():
            SubElement(table, "Entry", {f"c{n}": str(part) for n, part in enumerate(colour, 1)})
    return band


def _draw(band: Element, tile: DatasetReader, index: str, corner: np.ndarray) -> None:
    source = SubElement(band, "ComplexSource")
    SubElement(source, "SourceFilename", relativeToVRT="0").text = "/vsicurl/" * is_http(tile.name) + tile.name
    SubElement(source, "SourceBand").text = index
    size = {"xSize": str(tile.width), "ySize": str(tile.height)}
    SubElement(source, "SrcRect", size, xOff="0", yOff="0")
    SubElement(source, "DstRect", size, xOff=str(corner[0]), yOff=str(corner[1]))
    if tile.nodata is not None and index.isdecimal():
        SubElement(source, "NODATA").text = repr(tile.nodata)
