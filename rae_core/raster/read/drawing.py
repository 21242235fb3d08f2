"""The XML of a GDAL virtual raster that draws tiles side by side."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from rasterio import dtypes
from rasterio.crs import CRS
from rasterio.enums import MaskFlags
from rasterio.io import DatasetReader

from rae_core.errors import InputError
from rae_core.geometry import affine
from rae_core.raster.bands.meanings import Meaning, band_meanings
from rae_core.raster.bands.metadata import Tags, lasting_tags
from rae_core.raster.stores.names import absolute, gdal_name

_ONE_FOOTPRINT = 0.9  # of the larger file's area


class NotOneRasterError(InputError):
    """Tiles lie on several lattices, or reach too far, to be read as one raster without resampling."""


def mosaic(tiles: Sequence[DatasetReader], beneath: Sequence[DatasetReader] = ()) -> str:
    """Tiles that share a CRS and a pixel lattice, as one georeferenced raster. Those `beneath` fill their gaps."""
    _check_side_by_side(tiles)
    root, origin = drawing([tiles[0], *beneath, *tiles] if beneath else tiles, {})
    transform = affine.compose(tiles[0].transform[:6], affine.translation(*origin))
    root.extend(placement_elements(tiles[0].crs, transform))
    return tostring(root, encoding="unicode")


def _check_side_by_side(tiles: Sequence[DatasetReader]) -> None:
    """Bands or dates of one scene would be drawn over each other, and the last would win."""
    corners = np.array([[tile.transform * (0, 0), tile.transform * tile.shape[::-1]] for tile in tiles])
    low, high = corners.min(axis=1), corners.max(axis=1)
    areas = np.prod(high - low, axis=1)
    for number, tile in enumerate(tiles[1:], 1):
        shared = np.minimum(high[:number], high[number]) - np.maximum(low[:number], low[number])
        shares = np.prod(shared.clip(0), axis=1) / np.maximum(areas[:number], areas[number])
        if shares.max() > _ONE_FOOTPRINT and not tile.transform.is_identity:
            raise InputError(
                f"{tiles[int(shares.argmax())].name} and {tile.name} cover the same ground, so they are not tiles of "
                "one image. Give one of them, or their product's folder. For many dates use `rae stack` or `rae batch`."
            )


def placement_elements(crs: CRS | None, transform: affine.AffineCoefficients) -> list[Element]:
    (a, b, c, d, e, f), parent = transform, Element("VRTDataset")
    if crs:
        SubElement(parent, "SRS").text = crs.to_wkt()
    SubElement(parent, "GeoTransform").text = ", ".join(map(repr, (c, a, b, f, d, e)))
    return list(parent)


def drawing(
    tiles: Sequence[DatasetReader], tags: Tags, stated: Sequence[Meaning] = (), nodata: float | None = None
) -> tuple[Element, np.ndarray]:
    """The bands of the tiles side by side with more `tags`, and the drawing's origin in pixels of the first.

    The `stated` meanings and `nodata` hold where the tiles have none of their own.
    """
    first = tiles[0]
    corners = np.array([(0, 0), *(_corner(tile, first) for tile in tiles[1:])])
    origin = corners.min(axis=0)
    corners -= origin
    cols, rows = (corners + [tile.shape[::-1] for tile in tiles]).max(axis=0)
    root = Element("VRTDataset", rasterXSize=str(cols), rasterYSize=str(rows))
    own = lasting_tags(first, 0)
    _tag(root, {domain: own.get(domain, {}) | tags.get(domain, {}) for domain in own | tags})
    for index, meaning in enumerate(band_meanings(first, stated), 1):
        band = band_element(root, first, index, meaning, nodata)
        for tile, corner in zip(tiles, corners, strict=True):
            _draw(band, tile, str(index), corner)
    gaps = len(tiles) > 1 and None in first.nodatavals  # any value could be data, so a mask marks uncovered ground
    if gaps or list(first.mask_flag_enums[0]) == [MaskFlags.per_dataset]:
        band = SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
        for tile, corner in zip(tiles, corners, strict=True):
            _draw(band, tile, "mask,1", corner)
    return root, origin


def corner_on(tile: DatasetReader, first: DatasetReader) -> tuple[int, int] | None:
    """The (col, row) of a tile's first pixel on the lattice of another; None if it cannot join that unresampled."""
    place = affine.compose(affine.invert(first.transform[:6]), tile.transform[:6])
    col, row = round(place[2]), round(place[5])
    drift = np.abs(np.subtract(place, affine.translation(col, row))) @ ([*tile.shape[::-1], 1] * 2)
    differs = tile.transform.is_identity or tile.crs != first.crs or drift > 0.05 or tile.count != first.count
    return None if differs else (col, row)


def _corner(tile: DatasetReader, first: DatasetReader) -> tuple[int, int]:
    if (corner := corner_on(tile, first)) is None:
        raise NotOneRasterError(
            f"{tile.name}: its CRS, grid or bands differ from those of {first.name}. "
            "Merge the tiles first: gdalwarp TILE... merged.tif"
        )
    return corner


def band_element(
    root: Element, like: DatasetReader, index: int, meaning: Meaning, nodata: float | None = None
) -> Element:
    kind = dtypes.typename_fwd[dtypes.dtype_rev[like.dtypes[index - 1]]]
    band = SubElement(root, "VRTRasterBand", dataType=kind, band=str(index))
    tagged = like.nodatavals[index - 1]
    facts = {
        "NoDataValue": nodata if tagged is None else tagged,
        "Description": meaning.name,
        "UnitType": meaning.unit,
        "Scale": meaning.scale,
        "Offset": meaning.offset,
        "ColorInterp": like.colorinterp[index - 1].name,
    }
    for tag, value in facts.items():
        if value is not None:
            SubElement(band, tag).text = str(value)
    _tag(band, lasting_tags(like, index))
    if facts["ColorInterp"] == "palette":
        table = SubElement(band, "ColorTable")
        for colour in like.colormap(index).values():
            SubElement(table, "Entry", {f"c{n}": str(part) for n, part in enumerate(colour, 1)})
    return band


def _tag(element: Element, tags: Tags) -> None:
    for domain, items in tags.items():
        if items:
            metadata = SubElement(element, "Metadata", {"domain": domain} if domain else {})
            for key, value in items.items():
                SubElement(metadata, "MDI", key=key).text = re.sub(r"[\x00-\x08\x0b-\x1f]", " ", value)  # not XML


def _draw(band: Element, tile: DatasetReader, index: str, corner: np.ndarray) -> None:
    source = SubElement(band, "ComplexSource")
    SubElement(source, "SourceFilename", relativeToVRT="0").text = gdal_name(absolute(tile.name))
    SubElement(source, "SourceBand").text = index
    size = {"xSize": str(tile.width), "ySize": str(tile.height)}
    SubElement(source, "SrcRect", size, xOff="0", yOff="0")
    SubElement(source, "DstRect", size, xOff=str(corner[0]), yOff=str(corner[1]))
    nodata = tile.nodatavals[int(index) - 1] if index.isdecimal() else 0  # where tiles overlap, data wins
    if nodata is not None:
        SubElement(source, "NODATA").text = repr(nodata)
