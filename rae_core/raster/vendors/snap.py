"""SNAP's BEAM-DIMAP: NAME.dim describes the ENVI files in NAME.data, one for each band."""

import contextlib
import re
from datetime import datetime
from xml.etree.ElementTree import Element

from rae_core.raster.assumptions import Assumption
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import Product, ProductImage, Vendor, pattern
from rae_core.settings import Modality

# The start of a band's name, best first. Phase, and the two parts of a complex value, show no ground to match.
_WORTH_MATCHING = [
    pattern(each)
    for each in (
        r"(sigma0|gamma0|beta0|amplitude|intensity)\w*_(VV|HH)",
        "sigma0|gamma0|beta0|amplitude|intensity",
        "B4$",
        "coh",
    )
]
_NOT_GROUND = pattern(r"(unw_)?phase|[iq](_|$)")


def read(path: Place) -> Product | None:
    root = fields.read_xml(path)
    if fields.text(root, "DATA_FILE_FORMAT") != "ENVI":
        return None
    headers = {fields.text(each, "BAND_INDEX"): fields.links(each, "DATA_FILE_PATH") for each in root.iter("Data_File")}
    images, virtual = [], []
    for band in root.iter("Spectral_Band_Info"):
        if header := headers.get(fields.text(band, "BAND_INDEX")):
            images.append(_image(band, _data_file(path, header[0])))
        else:
            virtual.append(fields.text(band, "BAND_NAME"))
    keys = [image.key for image in images if not _NOT_GROUND.match(image.key)]
    matched = (*(key for wanted in _WORTH_MATCHING for key in keys if wanted.match(key)), *keys)

    def stated(name: str) -> str:
        return fields.text(root, f"MDElem[@name='Abstracted_Metadata']/MDATTR[@name='{name}']")

    incidence, heading = fields.to_number(stated("incidence_near")), fields.to_number(stated("centre_heading"))
    acquisition = Acquisition(
        product="SNAP",
        id=path.stem,
        platform=stated("MISSION"),
        date=fields.iso(_date(fields.text(root, "PRODUCT_SCENE_RASTER_START_TIME"))),
        view=fields.radar_view(incidence, heading, stated("antenna_pointing")),
    )
    is_radar = stated("antenna_pointing").lower() in ("right", "left")
    kind: Modality | None = "sar" if is_radar else None
    arrays = _arrays(path, root, images)
    return Product(
        path, acquisition, kind, tuple(images), matched, virtual=tuple(virtual), arrays=arrays, gaps=_gaps(root)
    )


def _arrays(path: Place, root: Element, images: list[ProductImage]) -> dict[str, str]:
    """What places a product that is on no map: bands of longitudes and latitudes, or coarser tie-point grids."""
    files = {image.key: image.file for image in images}
    bands = [files.get(fields.text(root, f"{axis}_BAND")) for axis in ("LONGITUDE", "LATITUDE")]
    if all(band and band.is_file() for band in bands):
        return {"X_DATASET": str(bands[0]), "Y_DATASET": str(bands[1]), "GEOREFERENCING_CONVENTION": "PIXEL_CENTER"}
    headers = {
        fields.text(each, "TIE_POINT_GRID_INDEX"): fields.links(each, "TIE_POINT_GRID_FILE_PATH")
        for each in root.iter("Tie_Point_Grid_File")
    }
    grids = {fields.text(each, "TIE_POINT_GRID_NAME"): each for each in root.iter("Tie_Point_Grid_Info")}
    arrays = {}
    for axis, key, name in (("X", "PIXEL", "LON"), ("Y", "LINE", "LAT")):
        grid = grids.get(fields.text(root, f"Geoposition_Points/TIE_POINT_GRID_NAME_{name}"))
        header = None if grid is None else headers.get(fields.text(grid, "TIE_POINT_GRID_INDEX"))
        if grid is None or not header:
            return {}
        arrays[f"{axis}_DATASET"] = str(_data_file(path, header[0]))
        arrays[f"{key}_OFFSET"] = str(fields.number(grid, f"OFFSET_{axis}") or 0)
        arrays[f"{key}_STEP"] = str(fields.number(grid, f"STEP_{axis}") or 1)
    return arrays


def _gaps(root: Element) -> tuple[Assumption, ...]:
    bands = root.iter("Spectral_Band_Info")
    names = ", ".join(fields.text(each, "BAND_NAME") for each in bands if fields.text(each, "LOG10_SCALED") == "true")
    taken = f"the values of {names} get no scale or offset"
    return (Assumption("values", taken, "they are stored as logarithms", doubtful=True),) if names else ()


def _data_file(path: Place, header: str) -> Place:
    return fields.relative(path.parent, re.sub(r"\.hdr$", ".img", header))


def _image(band: Element, file: Place) -> ProductImage:
    name = fields.text(band, "BAND_NAME")
    meaning = Meaning(name, unit=fields.text(band, "PHYSICAL_UNIT") or None)
    if fields.text(band, "LOG10_SCALED") != "true":
        scale, offset = fields.number(band, "SCALING_FACTOR") or 1.0, fields.number(band, "SCALING_OFFSET") or 0.0
        meaning = Meaning(name, scale, offset, meaning.unit)
    nodata = fields.number(band, "NO_DATA_VALUE") if fields.text(band, "NO_DATA_VALUE_USED") == "true" else None
    return ProductImage(name, file, (meaning,), nodata, kind="dem" if name.startswith("elevation") else None)


def _date(text: str) -> datetime | None:
    with contextlib.suppress(ValueError):
        return datetime.strptime(text.partition(".")[0], "%d-%b-%Y %H:%M:%S")
    return None


VENDOR = Vendor(marks=pattern(r".+\.dim"), read=read, members=pattern(r".+\.img"), homes=("..",))
