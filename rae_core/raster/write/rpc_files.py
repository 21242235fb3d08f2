"""Refined RPCs as the sidecar that GDAL reads beside a delivery. It ignores NAME_rpc.txt where a vendor's is there."""

import re
from dataclasses import dataclass
from typing import Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from rae_core.errors import InputError
from rae_core.geometry.grid import mesh
from rae_core.raster.georeference.rpc import Rpc
from rae_core.raster.read.source import Source
from rae_core.raster.stores.archives import Place
from rae_core.raster.stores.buckets import readable
from rae_core.raster.stores.names import stem
from rae_core.raster.stores.text import read_xml_bytes

_AXES = {"line": "LINE", "samp": "SAMP", "lat": "LAT", "long": "LONG", "height": "HEIGHT"}


@dataclass(frozen=True)
class Sidecar:
    """Its `text` in one `form`, and the `name` that it needs beside the image."""

    form: Literal["txt", "rpb", "dimap"]
    name: str
    text: str


def preferred_sidecar(rpc: Rpc, image: Source) -> Sidecar:
    """`rpc` are the image's own with other numerators."""
    file = readable(image.names[0])
    neighbours = list(filter(None, map(readable, image.files)))
    if file and file.name.upper().startswith("DIM_"):
        neighbours.append(file.parent / f"RPC_{file.name[4:]}")
    elif file and file.name.upper().startswith("IMG_"):
        neighbours.append(file.parent / re.sub(r"^IMG_(.*?)(_RGB|_NED)?_R\d+C\d+\.\w+$", r"RPC_\1.XML", file.name))
    for each in neighbours:
        if re.fullmatch(r"RPC_.*\.XML", each.name, re.IGNORECASE) and each.is_file():
            return Sidecar("dimap", each.name, dimap_text(rpc, each))
    name = stem(image.names[0])
    delivered = [each.name for each in neighbours if each.suffix.upper() == ".RPB"]
    # Maxar's XML holds RPCs too, and only an RPB file overrules them.
    from_maxar = any(each.suffix.upper() == ".IMD" for each in neighbours)
    if delivered or from_maxar or (file and (file.parent / f"{name}.RPB").is_file()):
        return Sidecar("rpb", delivered[0] if delivered else f"{name}.RPB", rpb_text(rpc))
    return Sidecar("txt", f"{name}_rpc.txt", rpc.sidecar())


def rpb_text(rpc: Rpc) -> str:
    """Maxar's form. An error of -1 means that it is not known."""
    tags = rpc.tags()
    lines = ['SpecId = "RPC00B";', "BEGIN_GROUP = IMAGE", "\terrBias = -1;", "\terrRand = -1;"]
    for kind, key in (("Offset", "OFF"), ("Scale", "SCALE")):
        lines += [f"\t{axis}{kind} = {tags[f'{tag}_{key}']};" for axis, tag in _AXES.items()]
    for axis in ("line", "samp"):
        for part in ("Num", "Den"):
            values = ",\n\t\t\t".join(tags[f"{axis}_{part}_COEFF".upper()].split())
            lines.append(f"\t{axis}{part}Coef = (\n\t\t\t{values});")
    return "\n".join([*lines, "END_GROUP = IMAGE", "END;"]) + "\n"


def dimap_text(rpc: Rpc, delivered: Place) -> str:
    """Airbus's file with new numerators: from the ground to the image, which GDAL reads, and back."""
    try:
        root = ElementTree.fromstring(read_xml_bytes(delivered))
        (to_image,) = root.findall(".//Global_RFM/Inverse_Model") or root.findall(".//Global_RFM/GroundtoImage_Values")
        _set_numerators(to_image, ("SAMP", "LINE"), rpc.coefficients)
        for path, axes in (("Direct_Model", ("SAMP", "LINE")), ("ImagetoGround_Values", ("LON", "LAT"))):
            for to_ground in root.iterfind(f".//Global_RFM/{path}"):
                _set_numerators(to_ground, axes, _inverted(rpc, _coefficients(to_ground, axes)))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{delivered}: it does not hold RPCs in DIMAP's form ({error}). Download it again.") from None
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _coefficients(model: Element, axes: tuple[str, str]) -> np.ndarray:
    """(4, 20), as in `Rpc`."""
    parts = [f"{axis}_{part}" for axis in axes for part in ("NUM", "DEN")]
    return np.array([[float(model.findtext(f"{part}_COEFF_{n}", "")) for n in range(1, 21)] for part in parts])


def _set_numerators(model: Element, axes: tuple[str, str], coefficients: np.ndarray) -> None:
    for axis, row in zip(axes, coefficients[::2].tolist(), strict=True):
        for number, value in enumerate(row, 1):
            for element in model.iterfind(f"{axis}_NUM_COEFF_{number}"):
                element.text = repr(value)


def _inverted(rpc: Rpc, coefficients: np.ndarray) -> np.ndarray:
    """The `coefficients` from normalised (col, row, height) to (lon, lat), refitted so that they invert `rpc`."""
    steps = np.linspace(-1, 1, 11)
    pixels = np.tile(mesh(steps, steps).reshape(-1, 2), (5, 1))
    heights = np.repeat(np.linspace(-1, 1, 5), len(steps) ** 2)
    lonlat = rpc.to_ground(pixels * rpc.scales[3:] + rpc.offsets[3:], heights * rpc.scales[2] + rpc.offsets[2])
    # Scaled like pixels, in which the fit's tolerance is stated.
    targets = (lonlat - rpc.offsets[:2]) / rpc.scales[:2] * rpc.scales[3:]
    model = Rpc(np.zeros(5), np.array([1, 1, 1, *rpc.scales[3:]]), coefficients)
    return model.refitted(pixels, heights, targets).coefficients
