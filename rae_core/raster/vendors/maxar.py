"""WorldView, GeoEye and QuickBird: an IMD file for each image of a bundle, and a TIL file by which GDAL joins tiles."""

import re

from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import Place
from rae_core.raster.stores.text import MAX_NOTES_BYTES, read_bytes
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import Product, ProductImage, Vendor, pattern

_ENTRY = re.compile(r'^[ \t]*(\w+)[ \t]*=[ \t]*"?([^";\r\n]*)', re.MULTILINE)
_BAND = re.compile(r"^[ \t]*BEGIN_GROUP = BAND_(\w+)", re.MULTILINE)
_COMMON_NAMES = {
    "P": "pan", "C": "coastal", "B": "blue", "G": "green", "Y": "yellow", "R": "red", "RE": "rededge", "N": "nir08",
    "N2": "nir09",
}  # fmt: skip
_SATELLITES = {"WV": "WorldView", "GE": "GeoEye", "QB": "QuickBird", "LG": "Legion"}


def read(path: Place) -> Product | None:
    present = {each.name.upper(): each for each in path.parent.iterdir()}
    notes, index = (present.get(f"{path.stem}.{suffix}".upper()) for suffix in ("IMD", "TIL"))
    text = read_bytes(notes, MAX_NOTES_BYTES).decode("latin-1") if notes else ""
    entries = _entries(text)
    if "satId" not in entries:  # GDAL writes such a file beside a copy of any vendor's image
        return None
    _, *groups = _BAND.split(text)
    bands = tuple(_meaning(band, _entries(own), entries) for band, own in zip(groups[::2], groups[1::2], strict=True))

    if index:
        listed = _ENTRY.findall(read_bytes(index, MAX_NOTES_BYTES).decode("latin-1"))
        names = [name for key, name in listed if key == "filename"]
        files = [fields.relative(path.parent, name) for name in names]
    else:
        files = list(filter(None, (present.get(f"{path.stem}.{suffix}".upper()) for suffix in ("TIF", "NTF", "JP2"))))
    if not files:
        return None
    key = "PAN" if entries.get("bandId") == "P" else "MUL" if _is_plain(entries, "panSharpenAlgorithm") else "PSH"
    key = "SWR" if bands and (bands[0].name or "").startswith("S") else key
    image = ProductImage(key, index or files[0], bands, tiles=tuple(files) if index else ())
    spares = tuple(ProductImage(file.stem, file, bands) for file in image.tiles)
    displaced = entries.get("productLevel") == "LV2A" and entries.get("DEMCorrection") == "Base Elevation"
    return Product(path, _acquisition(path, entries), "optical", (image,), (key,), spares, displaced=displaced)


def _entries(text: str) -> dict[str, str]:
    """The first value of each key."""
    return {key: value.strip() for key, value in reversed(_ENTRY.findall(text))}


def _is_plain(entries: dict[str, str], key: str) -> bool:
    return entries.get(key, "None") in ("None", "Off")


def _meaning(band: str, own: dict[str, str], entries: dict[str, str]) -> Meaning:
    """Spectral radiance, without the yearly adjustments that Maxar publishes apart. A stretch for display undoes it."""
    common_name = _COMMON_NAMES.get(band)
    factor, width = fields.to_number(own.get("absCalFactor")), fields.to_number(own.get("effectiveBandwidth"))
    calibrated = _is_plain(entries, "radiometricEnhancement") and _is_plain(entries, "panSharpenAlgorithm")
    if not (calibrated and factor and width and factor > 0):
        return Meaning(band, common_name=common_name)
    return Meaning(band, factor / width, unit="W/(m2 sr um)", common_name=common_name)


def _acquisition(path: Place, entries: dict[str, str]) -> Acquisition:
    code = entries["satId"]
    family = _SATELLITES.get(code[:2])
    platform = f"{family}-{code[2:].lstrip('0')}" if family else code
    sun_azimuth, sun_elevation, azimuth, elevation = (
        fields.to_number(entries.get(f"mean{key}")) for key in ("SunAz", "SunEl", "SatAz", "SatEl")
    )
    return Acquisition(
        product=f"{platform} {entries.get('productType', '')}".strip(),
        id=path.stem,
        platform=platform,
        date=fields.iso(entries.get("firstLineTime") or entries.get("earliestAcqTime")),
        sun_azimuth=sun_azimuth,
        sun_elevation=sun_elevation,
        view=fields.view(fields.complement(elevation), azimuth),
    )


VENDOR = Vendor(
    marks=pattern(r"(\d\d[A-Z]{3}\d{8}-\w+-(?P<scene>\w+_P\d{3})|.+)\.(IMD|TIL)"),
    read=read,
    members=pattern(r"\d\d[A-Z]{3}\d{8}-[\w-]+\.(TIF|NTF|JP2|XML|RPB)"),
    bundled=True,
)
