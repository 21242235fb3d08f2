"""PlanetScope scenes: one or more images, a usable data mask (UDM2) and an XML file, all named after the scene."""

from xml.etree.ElementTree import Element

from rae_core.raster.bands.dates import date_in_name
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.bands.quality import Codes
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import CloudMask, Product, ProductImage, Vendor, pattern

_FILE = pattern(r"(?P<scene>\d{8}_\d{6}(_\d+)?_[0-9a-f]{4})_(?P<asset>[13]B_\w+)\.(tif|xml)")
_CLOUD_BANDS = (3, 5, 6)  # of UDM2: shadow, heavy haze and cloud
_RADIANCE_STEP = 0.01  # where no XML file states it
_BANDS = {
    3: ("red", "green", "blue"),
    4: ("blue", "green", "red", "nir"),
    8: ("coastal_blue", "blue", "green_i", "green", "yellow", "red", "rededge", "nir"),
}
_COMMON_NAMES = {"coastal_blue": "coastal", "green_i": None}


def read(path: Place) -> Product | None:
    named = _FILE.fullmatch(path.name)
    assert named is not None
    scene = named["scene"]
    files = [(found["asset"], file) for found, file in fields.files_of(scene, path.parent, _FILE)]
    root = next((fields.read_xml(file) for _, file in files if file.suffix.lower() == ".xml"), Element("none"))
    rasters = {asset: file for asset, file in files if file.suffix.lower() == ".tif"}

    images = []
    for asset, file in rasters.items():
        masks = [mask for name, mask in rasters.items() if name.lower().startswith(f"{asset[:2].lower()}_udm2")]
        clouds = tuple(CloudMask("UDM2", mask, Codes(values=(1,)), _CLOUD_BANDS) for mask in masks)
        images.append(
            ProductImage(asset, file)
            if "udm" in asset.lower()
            else ProductImage(asset, file, _bands(asset, root), clouds=clouds)
        )
    measured = [asset for asset in rasters if "udm" not in asset.lower()]
    if not measured:
        return None
    # Orthorectified before basic, and surface reflectance before radiance before a picture.
    matched = sorted(
        measured, key=lambda asset: (asset[0] != "3", "Analytic" not in asset, "_SR" not in asset, "MS" not in asset)
    )
    acquisition = Acquisition(
        product="PlanetScope",
        id=scene,
        platform=f"PlanetScope {scene[-4:]}",
        date=fields.iso(fields.text(root, "acquisitionDateTime")) or fields.iso(date_in_name(scene)),
        sun_azimuth=fields.number(root, "illuminationAzimuthAngle"),
        sun_elevation=fields.number(root, "illuminationElevationAngle"),
    )
    return Product(path, acquisition, "optical", tuple(images), tuple(matched))


def _bands(asset: str, root: Element) -> tuple[Meaning, ...]:
    """An order's tools may have turned radiance into reflectance, which the end of the name tells."""
    if "Analytic" not in asset or "_DN" in asset:
        return ()
    scale, unit = 1e-4, None
    if "_SR" not in asset and "_toar" not in asset:
        scale, unit = fields.number(root, "radiometricScaleFactor") or _RADIANCE_STEP, "W/(m2 sr um)"
    has_three = "AnalyticMS" not in asset or "_3b" in asset or fields.number(root, "numBands") == 3
    names = _BANDS[8 if "_8b" in asset else 3 if has_three else 4]
    return tuple(Meaning(name, scale, unit=unit, common_name=_COMMON_NAMES.get(name, name)) for name in names)


VENDOR = Vendor(marks=_FILE, read=read)
