"""Landsat and Hyperion: a file for each band, listed in an MTL file."""

from pathlib import Path

from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.bands.quality import Codes, usual_codes
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.mtl import NAME, Metadata, read_metadata
from rae_core.raster.vendors.product import CloudMask, Product, ProductImage, Vendor

_RADIANCE = "W/(m2 sr um)"
_COMMON_NAMES = {
    "OLI": {1: "coastal", 2: "blue", 3: "green", 4: "red", 5: "nir", 6: "swir16", 7: "swir22", 8: "pan", 9: "cirrus"},
    "TM": {1: "blue", 2: "green", 3: "red", 4: "nir", 5: "swir16", 7: "swir22", 8: "pan"},
    "MSS": {1: "green", 2: "red", 3: "nir08", 4: "nir09"},
    "HYPERION": {31: "red", 50: "nir"},
}
_LAST_VNIR_BAND = 70  # of Hyperion
# Level 2's layers behind its surface temperature, whose scales and fill the MTL does not state.
_TEMPERATURE_LAYERS = {
    "ST_TRAD": (0.001, _RADIANCE), "ST_URAD": (0.001, _RADIANCE), "ST_DRAD": (0.001, _RADIANCE),
    "ST_ATRAN": (0.0001, None), "ST_EMIS": (0.0001, None), "ST_EMSD": (0.0001, None), "ST_CDIST": (0.01, "km"),
    "ST_QA": (0.01, "K"),
}  # fmt: skip


def read(path: Place) -> Product:
    mtl = read_metadata(path)
    named = NAME.fullmatch(path.name)
    scene = named["scene"] if named else path.stem
    present = {each.name.lower(): each for each in path.parent.iterdir()}

    def beside(name: str) -> Place:
        return present.get(Path(name).name.lower()) or path.parent / Path(name).name

    clouds = tuple(
        CloudMask(_key(name, scene), beside(name), codes)
        for name in mtl.other_files
        if (codes := _cloud_codes(mtl, _key(name, scene)))
    )
    common = _common_names(mtl)
    images = []
    for name in dict.fromkeys(name for _, name in sorted(mtl.band_files.items())):
        numbers = tuple(sorted(number for number, file in mtl.band_files.items() if file == name))
        key = _key(name, scene) if name.startswith(scene) else f"B{numbers[-1]}"
        meaning = Meaning(key, *_scaling(mtl, numbers[-1]), common_name=common.get(numbers[0]))
        images.append(ProductImage(key, beside(name), (meaning,), nodata=0, numbers=numbers, clouds=clouds))
    usual = [image.key for name in ("red", "nir") for image in images if image.bands[0].common_name == name]
    matched = (*usual, *(image.key for image in images))
    for name in mtl.other_files:
        key = _key(name, scene)
        scale, unit = _TEMPERATURE_LAYERS.get(key, (1.0, None))
        images.append(ProductImage(key, beside(name), (Meaning(key, scale, unit=unit),)))

    day = mtl.entries.get("DATE_ACQUIRED") or mtl.entries.get("ACQUISITION_DATE") or ""
    acquisition = Acquisition(
        product=f"{'Hyperion' if 'HYPERION' in mtl.sensor.upper() else 'Landsat'} {mtl.level}".strip(),
        id=scene,
        platform=mtl.entries.get("SPACECRAFT_ID", ""),
        date=fields.iso(f"{day} {mtl.entries.get('SCENE_CENTER_TIME', '')}"),
        sun_azimuth=mtl.sun_azimuth,
        sun_elevation=mtl.number("SUN_ELEVATION"),
        view=mtl.view,
    )
    return Product(path, acquisition, "optical", tuple(images), matched, displaced=not mtl.terrain_corrected, mtl=mtl)


def _common_names(mtl: Metadata) -> dict[int, str]:
    """On Landsat 1 to 3 the scanner's bands are 4 to 7, after the three of a camera."""
    names = next((names for sensor, names in _COMMON_NAMES.items() if sensor in mtl.sensor.upper()), {})
    is_early = "MSS" in mtl.sensor.upper() and mtl.entries.get("SPACECRAFT_ID", "").endswith(("1", "2", "3"))
    return {number + 3 * is_early: name for number, name in names.items()}


def _key(file: str, scene: str) -> str:
    """SR_B4 or QA_PIXEL: what follows the scene's id."""
    return Path(file).stem.removeprefix(scene).strip("_")


def _cloud_codes(mtl: Metadata, key: str) -> Codes:
    """Fill, cloud and what else each collection's quality band marks with medium or high confidence."""
    if key != "BQA":
        return usual_codes(key)
    if mtl.number("COLLECTION_NUMBER") == 1:
        return Codes(bits=(0, 4, 8, 12))  # fill, cloud, shadow, cirrus
    return Codes(bits=(0, 15))


def _scaling(mtl: Metadata, band: int) -> tuple[float, float, str | None]:
    """(scale, offset, unit). At Level 1 it gives reflectance before the division by the sine of the sun's elevation."""
    if mtl.level.upper().startswith("L2"):
        quantities = {"REFLECTANCE": None, "TEMPERATURE": "K"}
    else:
        quantities = {"REFLECTANCE": None, "RADIANCE": _RADIANCE}
    spellings = (band, f"ST_B{band}", f"6_VCID_{band - 60}")
    for quantity, unit in quantities.items():
        for name in spellings:
            if scale := mtl.number(f"{quantity}_MULT_BAND_{name}"):
                return scale, mtl.number(f"{quantity}_ADD_BAND_{name}") or 0.0, unit
    if steps := mtl.number("SCALING_FACTOR_VNIR" if band <= _LAST_VNIR_BAND else "SCALING_FACTOR_SWIR"):
        return 1 / steps, 0.0, _RADIANCE
    # Until 2012 a file stated the radiance of its lowest and its highest count.
    low, high, first, last = (mtl.number(f"{key}_BAND{band}") for key in ("LMIN", "LMAX", "QCALMIN", "QCALMAX"))
    if low is None or high is None or first is None or last is None or high <= low or last <= first:
        return 1.0, 0.0, None
    scale = (high - low) / (last - first)
    return scale, low - scale * first, _RADIANCE


VENDOR = Vendor(marks=NAME, read=read)  # `finding` looks for an MTL beside any raster, which may be a derived one
