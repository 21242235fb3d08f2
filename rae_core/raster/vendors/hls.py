"""Harmonized Landsat and Sentinel-2: a file for each band. Its metadata are their tags."""

from rae_core.raster.bands.dates import date_in_name
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.bands.quality import usual_codes
from rae_core.raster.stores.archives import Place
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import CloudMask, Product, ProductImage, Vendor, pattern

_FILE = pattern(r"(?P<scene>HLS\.(?P<sensor>[SL]30)\.T\w{5}\.\d{7}T\d{6}\.v\d\.\d)\.((?P<band>\w+)\.tif|cmr\.xml)")
_VISIBLE = {"B01": "coastal", "B02": "blue", "B03": "green", "B04": "red"}
_COMMON_NAMES = {
    "S30": _VISIBLE | {"B08": "nir", "B8A": "nir08", "B09": "nir09", "B10": "cirrus", "B11": "swir16", "B12": "swir22"},
    "L30": _VISIBLE | {"B05": "nir", "B06": "swir16", "B07": "swir22", "B09": "cirrus"},
}


def read(path: Place) -> Product | None:
    named = _FILE.fullmatch(path.name)
    assert named is not None
    scene = named["scene"]
    files = {found["band"]: file for found, file in fields.files_of(scene, path.parent, _FILE) if found["band"]}
    if not files:
        return None
    clouds = (CloudMask("Fmask", files["Fmask"], usual_codes("HLS Fmask")),) if "Fmask" in files else ()
    images = []
    for band, file in files.items():
        numbers = (int(band[1:]),) if band[1:].isdecimal() else ()
        images.append(
            ProductImage(band, file, (_meaning(named["sensor"].upper(), band),), numbers=numbers, clouds=clouds)
        )

    with open_dataset([str(path if named["band"] else images[0].file)]) as dataset:
        tags = dataset.tags()
    sun_azimuth, sun_zenith, view_azimuth, view_zenith = (
        fields.to_number(tags.get(f"MEAN_{key}_ANGLE"))
        for key in ("SUN_AZIMUTH", "SUN_ZENITH", "VIEW_AZIMUTH", "VIEW_ZENITH")
    )
    acquisition = Acquisition(
        product=f"HLS {named['sensor'].upper()}",
        id=scene,
        platform=tags.get("SPACECRAFT_NAME", ""),
        date=fields.iso(tags.get("SENSING_TIME")) or fields.iso(date_in_name(scene)),
        sun_azimuth=sun_azimuth,
        sun_elevation=fields.complement(sun_zenith),
        view=fields.view(view_zenith, view_azimuth),
    )
    matched = ("B04", *(band for band in files if band.startswith("B")))
    return Product(path, acquisition, "optical", tuple(images), matched)


def _meaning(sensor: str, band: str) -> Meaning:
    """The scales are the same in every granule, though not every file states them."""
    if band in ("SZA", "SAA", "VZA", "VAA"):
        return Meaning(band, 0.01, unit="degree")
    if sensor == "L30" and band in ("B10", "B11"):
        return Meaning(band, 0.01, unit="degC")
    return Meaning(band, 1e-4, common_name=_COMMON_NAMES[sensor].get(band)) if band.startswith("B") else Meaning(band)


VENDOR = Vendor(marks=_FILE, read=read)
