"""Sentinel-1 Level 1 in SAFE folders. GDAL joins the polarisations."""

from xml.etree.ElementTree import Element

from rae_core.geometry.viewing import View
from rae_core.raster.bands.meanings import Acquisition, Meaning
from rae_core.raster.stores.archives import Place
from rae_core.raster.vendors import fields
from rae_core.raster.vendors.product import Product, ProductImage, Vendor, pattern

# Cloud archives shorten the names, as to ew-hh.tiff, and may leave the old ones in the manifest.
_MEASUREMENT = pattern(r"(s1\w-)?(?P<swath>[a-z]+\d?)-((grd|slc)-)?(?P<polarisation>[hv]{2})(-.*)?\.tiff")


def read(path: Place) -> Product | None:
    root = fields.read_xml(path)
    if fields.text(root, "platform/familyName") != "SENTINEL-1":
        return None
    files = [fields.relative(path.parent, link) for link in fields.links(root, "fileLocation")]
    named = [(found, file) for file in files if (found := _MEASUREMENT.fullmatch(file.name))]
    one_swath = len({found["swath"] for found, _ in named}) == 1
    images = []
    for found, file in named:
        swath, polarisation = found["swath"].upper(), found["polarisation"].upper()
        key = polarisation if one_swath else f"{swath}_{polarisation}"
        short = file.parent / f"{swath}-{polarisation}.tiff".lower()
        present = short if not file.is_file() and short.is_file() else file
        view = _view(path.parent / "annotation" / f"{present.stem}.xml")
        images.append(ProductImage(key, present, (Meaning(polarisation),), view=view))

    acquisition = Acquisition(
        product=f"Sentinel-1 {fields.text(root, 'instrumentMode/mode')} {fields.text(root, 'productType')}",
        id=path.parent.name.removesuffix(".SAFE"),
        platform=f"Sentinel-1{fields.text(root, 'platform/number')}",
        date=fields.iso(fields.text(root, "acquisitionPeriod/startTime")),
        view=next((image.view for image in images if image.view), None),
    )
    is_renamed = [image.file for image in images] != [file for _, file in named]  # GDAL's driver then finds none
    matched = sorted((image.key for image in images), key=lambda key: key[-1] != key[-2])  # VV or HH first
    return Product(path, acquisition, "sar", tuple(images), tuple(matched), joined=not is_renamed)


def _view(annotation: Place) -> View | None:
    """Of one swath, at its middle."""
    notes = fields.read_xml(annotation) if annotation.is_file() else Element("none")
    return fields.radar_view(fields.number(notes, "incidenceAngleMidSwath"), fields.number(notes, "platformHeading"))


VENDOR = Vendor(marks=pattern(r"manifest\.safe"), read=read, members=_MEASUREMENT, homes=("..",))
